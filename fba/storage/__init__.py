"""Files and folders that are written whole or not at all, and carry a format version."""

from fba.storage.drafts import PathLike, check_replaceable, new_file, new_files, new_folder
from fba.storage.index import checksum, read_index, write_json

__all__ = [
    "PathLike",
    "check_replaceable",
    "checksum",
    "new_file",
    "new_files",
    "new_folder",
    "read_index",
    "write_json",
]
