"""The JSON file that says what a folder is, and the checksums of its files."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, TypeAlias

from fba.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def write_json(path: Path, document: dict[str, Any]) -> None:
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    # A path can hold lone surrogates; their backslash form is their JSON escape.
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def fingerprint(value: Any) -> str:
    """Of a JSON value, so that an edit shows. It is no signature."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def write_index(path: Path, document: dict[str, Any]) -> None:
    write_json(path, document | {"seal": fingerprint(document)})


def was_edited(document: dict[str, Any]) -> bool:
    """As far as an index shows it. A run's has a checksum; a manifest of fba 0.1 has nothing."""
    if "seal" in document:
        return bool(
            document["seal"] != fingerprint({k: v for k, v in document.items() if k != "seal"})
        )
    return "checksum" in document and (
        document["checksum"] != fingerprint([document.get("result"), document.get("files")])
        or not set(document) <= {"kind", "format", "fba", "result", "files", "checksum"}
    )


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


def checksum(path: Path) -> str:
    """SHA-256, with the line ends of text files made Unix, as version control may change them."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block if path.suffix in (".npz", ".umb") else block.replace(b"\r", b""))
    return digest.hexdigest()
