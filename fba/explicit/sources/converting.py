"""`convert`, for anybody's models."""

from collections.abc import Mapping
from pathlib import Path

from fba import storage
from fba.errors import InputError
from fba.explicit.formats import convert as conversion
from fba.explicit.formats.names import MODEL_SUFFIXES, model_suffix
from fba.explicit.sources.constants import as_texts
from fba.explicit.sources.opening import model_file, require_declared, understood
from fba.text import one_of

SUFFIXES = {"prism": ".tra", "pexp": ".pexp", "drn": ".drn", "umb": ".umb"}


def convert(
    source: storage.PathLike,
    destination: storage.PathLike,
    *,
    format: str | None = None,
    constants: Mapping[str, object] | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a model as explicit files for PRISM or Storm, repairing its spelling.

    Args:
        source: an explicit model, or one in the PRISM language or JANI.
        destination: ends in .tra, .pexp, .drn or .umb, and for text may add .gz; or is a folder.
        format: for a folder: "prism", "pexp", "drn" or "umb".
        constants: values, such as {"N": 15}, for those that the model leaves undefined.
        force: replace the files of an export too.

    Returns:
        The files that were written.
    """
    path, file = Path(destination), model_file(Path(source))
    if format is not None:
        one_of("format", format, tuple(SUFFIXES))
        path = path if model_suffix(path) in MODEL_SUFFIXES else path / f"model{SUFFIXES[format]}"
    if model_suffix(path) not in MODEL_SUFFIXES or model_suffix(path) != SUFFIXES.get(
        format or "", model_suffix(path)
    ):
        raise InputError(
            f"{destination}: end it in .tra, .pexp, .drn or .umb, or give a folder and --format."
        )
    if path.resolve() == file.resolve():
        raise InputError(f"{destination} is the model itself. Choose another name.")
    given = as_texts(constants)
    model = understood(file, given)
    require_declared(file, model, given)
    model = conversion.repaired(model, path)
    files = list(conversion.files_of(model, path))
    for stale in set(conversion.companions(path)) - set(files):
        raise InputError(f"{stale} would be read as part of {path.name}. Choose another name.")
    output = storage.Output("a model", tuple("".join(f.suffixes).lower() for f in files))
    with storage.new_files(files, output, force) as draft:
        conversion.write(model, draft / path.name, file.name)
    return files
