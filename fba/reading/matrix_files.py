"""A matrix from a .mat, .npz or .npy file."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from fba.errors import InputError
from fba.text import read_bytes, suggestion

MAX_BYTES = 64 << 20
MAX_ENTRIES = 100_000


def read_binary(path: Path, variable: str | None, default: str) -> Any:
    """The named variable; without a name, the one called `default` or else the only one."""
    data = io.BytesIO(read_bytes(path, MAX_BYTES))
    try:
        if path.suffix.lower() == ".npy":
            return np.lib.format.read_array(data, allow_pickle=False)
        if path.suffix.lower() == ".npz":
            archive = zipfile.ZipFile(data)
            sizes = {i.filename.removesuffix(".npy"): i.file_size // 8 for i in archive.infolist()}
            name = _choose(path, sizes, variable, default)
            return np.lib.format.read_array(archive.open(name + ".npy"), allow_pickle=False)
        from scipy.io import loadmat, whosmat

        sizes = {name: int(np.prod(shape)) for name, shape, _ in whosmat(data)}
        name = _choose(path, sizes, variable, default)
        matrix = loadmat(data, variable_names=[name])[name]
        return matrix.toarray() if hasattr(matrix, "toarray") else matrix
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{path} is a MATLAB 7.3 file. Save it with save(..., '-v7').") from None
    except Exception as error:  # these readers raise many kinds of error on a damaged file
        raise InputError(
            f"{path} cannot be read ({error}). Save it again with plain numeric arrays "
            "(in MATLAB or Octave, with '-v7')."
        ) from None


def _choose(path: Path, sizes: dict[str, int], variable: str | None, default: str) -> str:
    name = variable or default
    # A lone B is not taken for A: that is a slip, not a choice.
    if not variable and len(sizes) == 1 and not sizes.keys() & set("ABCD"):
        (name,) = sizes
    if name not in sizes:
        raise InputError(
            f'{path} has no variable {name!r}. Name one, as in "{path.name}:NAME". '
            + suggestion(name, list(sizes))
        )
    if sizes[name] > MAX_ENTRIES:
        raise InputError(f"{path}: {name!r} is far too large for a plant. Is it the right one?")
    return name
