"""Files and folders that are written whole or not at all, and carry a format version."""

from fba.storage.files import Output, check_file, new_file, new_files
from fba.storage.folders import changed, check_replaceable, current, finish, new_folder
from fba.storage.index import PathLike, checksum, fingerprint, read_index, write_index, write_json

__all__ = [
    "Output",
    "PathLike",
    "changed",
    "check_file",
    "check_replaceable",
    "checksum",
    "current",
    "fingerprint",
    "finish",
    "new_file",
    "new_files",
    "new_folder",
    "read_index",
    "write_index",
    "write_json",
]
