"""The names of a model's files, and names that the checkers take for labels and actions."""

import re
from pathlib import Path

IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
MODEL_SUFFIXES = (".tra", ".pexp", ".drn", ".umb")
SOURCE_SUFFIXES = (".prism", ".nm", ".pm", ".sm", ".jani")  # .sm, to be refused as a CTMC
PACKINGS = ("", ".gz", ".xz")


def unpacked(path: Path) -> Path:
    """Without a last .gz or .xz."""
    return path.with_suffix("") if path.suffix.lower() in PACKINGS[1:] else path


def model_suffix(path: Path) -> str:
    return unpacked(path).suffix.lower()


def beside(path: Path, ending: str) -> Path | None:
    """The file with this ending in place of the suffix, packed like this one or otherwise."""
    stem, packing = unpacked(path).stem, path.name.removeprefix(unpacked(path).name)
    endings = (ending.upper(), ending) if unpacked(path).suffix.isupper() else (ending,)
    files = (
        path.with_name(stem + end + packed) for end in endings for packed in (packing, *PACKINGS)
    )
    return next((file for file in files if file.is_file()), None)


def identifiers(names: list[str], prefix: str) -> dict[str, str]:
    """For each name an identifier, all different. One that is an identifier, or empty, is kept."""
    renamed = {name: name for name in names if IDENTIFIER.fullmatch(name or "_")}
    taken = set(renamed)
    for name in names:
        if name not in renamed:
            new = re.sub(r"[^A-Za-z0-9_]", "_", name)
            new = prefix * new[0].isdigit() + new
            while new in taken:
                new += "_"
            renamed[name] = new
            taken.add(new)
    return renamed
