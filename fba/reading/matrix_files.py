"""A matrix from a binary file: .mat of any version, .npz, .npy or .xlsx."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from fba.errors import InputError
from fba.reading.variables import MAX_ENTRIES, choose

_HDF5 = b"\x89HDF\r\n\x1a\n"


def _small(shape: Any) -> None:
    if np.prod(shape, dtype=float) > MAX_ENTRIES:
        raise InputError("the variable is far too large for a plant. Is it the right one?")


def read_binary(path: Path, variable: str | None, default: str) -> Any:
    """An array; from a workbook, the text of a sheet."""
    readers = {".npy": _npy, ".npz": _npz, ".xlsx": _sheet, ".mat": _mat}
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the other variables
            return readers[path.suffix.lower()](file, variable, default)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these readers raise many kinds of error on a damaged file
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"it cannot be read ({reason}). Check the path, or save it again with plain numeric "
            "arrays (in MATLAB or Octave, with '-v7')."
        ) from None


def _npy(file: Any, variable: str | None = None, default: str = "") -> Any:
    return np.lib.format.read_array(io.BytesIO(file.read(32 * MAX_ENTRIES)), allow_pickle=False)


def _npz(file: Any, variable: str | None, default: str) -> Any:
    archive = zipfile.ZipFile(file)
    name = choose([name.removesuffix(".npy") for name in archive.namelist()], variable, default)
    _small(archive.getinfo(name + ".npy").file_size // 8)
    return _npy(archive.open(name + ".npy"))


def _sheet(file: Any, variable: str | None, default: str) -> str:
    from openpyxl import load_workbook

    values, written = (
        load_workbook(file, read_only=True, data_only=only) for only in (True, False)
    )
    name, lines = choose(values.sheetnames, variable, default), list[str]()
    for row, typed in zip(values[name].values, written[name].values, strict=True):
        _small([len(lines), len(row)])
        cells = (
            cell if cell is not None else formula for cell, formula in zip(row, typed, strict=True)
        )
        lines.append(
            ";".join(
                '"{}"'.format(" ".join(str(c).replace('"', "").split())) * (c is not None)
                for c in cells
            )
        )
    return "\n".join(lines)


def _mat(file: Any, variable: str | None, default: str) -> Any:
    """`variable` may name a field of a struct, as in `sys.A`."""
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import varmats_from_mat

    head, (variable, *fields) = file.read(520), (variable or "").split(".")
    if _HDF5 in (head[:8], head[512:]):
        return _hdf5(file, variable, fields, default)
    # Each variable is split off unread, so that one which cannot be read spoils no other.
    file.seek(0)
    parts = (
        dict(varmats_from_mat(file))
        if head[126:128] in (b"IM", b"MI")
        else {n: file for n, _, _ in whosmat(file)}
    )
    name = choose([name for name in parts if name not in ("", "None")], variable, default)
    for listed, shape, kind in whosmat(parts[name]):
        _small(shape * (listed == name) if kind != "struct" else 1)
    matrix = loadmat(parts[name], variable_names=[name])[name]
    for field in fields:
        matrix = matrix[choose(list(matrix.dtype.names or ()), field, "")].item()
    if matrix.dtype.kind not in "biufc":
        raise InputError(
            f"{name} is not a numeric matrix. For a struct's field, write {name}.A; of an "
            "object, save the matrices."
        )
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _hdf5(file: Any, variable: str | None, fields: list[str], default: str) -> Any:
    """MATLAB's -v7.3 and Octave's -hdf5. Both store a matrix by columns."""
    import h5py
    from scipy.sparse import csc_array

    with h5py.File(file) as archive:
        node = archive
        for wanted in (variable, *fields):
            own = [
                n
                for n in node
                if not n.startswith("#") and isinstance(node.get(n, getlink=True), h5py.HardLink)
            ]
            node = node[choose(own, wanted, default)]
            if "OCTAVE_NEW_FORMAT" in node.attrs and node["type"][()] in (
                b"matrix",
                b"scalar",
                b"scalar struct",
            ):
                node = node["value"]
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            _small(shape)
            parts: list[Any] = [
                node[key][()] if key in node else [] for key in ("data", "ir", "jc")
            ]
            return csc_array(tuple(parts), shape).toarray()
        numeric = kind in ("double", "single", "logical") or "int" in kind
        if (
            not (numeric and isinstance(node, h5py.Dataset))
            or node.attrs.get("MATLAB_empty")
            or node.external
            or node.is_virtual
        ):
            raise InputError(f"{node.name[1:]} is not a numeric matrix. Save it as one.")
        _small(node.shape)
        return np.asarray(node[()]).T
