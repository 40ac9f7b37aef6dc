"""Files and folders that are written whole or not at all, and carry a format version."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from fba.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def write_json(path: Path, document: dict[str, Any]) -> None:
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    # A path can hold lone surrogates; their backslash form is their JSON escape.
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def read_index(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Read the JSON file that says what a folder is, and refuse other kinds and newer formats."""
    try:
        document = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path.parent} is not an {kind}: it has no {path.name}.") from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Write the {kind} again.") from None
    if not isinstance(document, dict) or document.get("kind") != kind:
        raise InputError(f"{path} does not describe an {kind}.")
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} has no valid format version. Write the {kind} again.")
    if version > newest:
        raise InputError(
            f"{path} has format {version}, and this fba reads up to {newest}. Upgrade fba."
        )
    return document


def check_replaceable(folder: Path, index: str, kind: str) -> None:
    """Refuse a destination unless it is new, empty, or holds only files that `index` lists."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Choose a folder that is new or empty.")
    present = {entry.name for entry in folder.iterdir()}
    try:
        document = json.loads((folder / index).read_bytes())
        ours = {index, *document["files"]} if document["kind"] == kind else set()
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        ours = set()
    if foreign := sorted(present - ours):
        raise InputError(
            f"{folder} holds {foreign[0]!r}, which is not part of an {kind}. "
            "Choose a folder that is new or empty."
        )


def _sibling(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".fba-{uuid.uuid4().hex[:12]}{path.suffix}")


@contextmanager
def new_folder(destination: PathLike, index: str, kind: str) -> Iterator[Path]:
    """Yield a draft folder that takes the destination's place once it is complete."""
    folder = Path(destination).resolve()
    check_replaceable(folder, index, kind)
    if folder == Path.cwd():
        raise InputError("The current folder cannot be replaced. Name a folder inside it.")
    draft, previous = _sibling(folder), _sibling(folder)
    try:
        draft.mkdir()
        yield draft
        check_replaceable(folder, index, kind)
        if folder.exists():
            folder.rename(previous)
        draft.rename(folder)
    finally:
        if previous.exists() and not folder.exists():
            previous.rename(folder)
        shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(previous, ignore_errors=True)


@contextmanager
def new_file(destination: PathLike) -> Iterator[Path]:
    """Yield a draft path that takes the destination's place once it is complete."""
    path = Path(destination).resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{destination} is not a plain file. Give the name of a file.")
    draft = _sibling(path)
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def checksum(path: Path) -> str:
    """SHA-256, with the line ends of text files made Unix, as version control may change them."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block if path.suffix in (".npz", ".umb") else block.replace(b"\r", b""))
    return digest.hexdigest()
