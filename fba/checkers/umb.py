"""UMB archives, which Storm writes from our DRN."""

import io
import json
import tarfile
from pathlib import Path

import numpy as np

from fba.checkers.storm import run_script
from fba.checkers.tool import workspace

_COSTS = "annotations/rewards/cost/choices/values.bin"


def convert_to_umb(drn: Path, umb: Path) -> None:
    """Storm stores each cost as an interval [c, c], and PRISM misreads those as twice as many
    numbers without a word. So they are rewritten as numbers, which both read."""
    with workspace() as work:
        run_script(work, "convert", drn, "storm.umb")
        with (
            tarfile.open(work / "storm.umb") as source,
            tarfile.open(umb, "w:gz", compresslevel=1) as archive,
        ):
            for member in source:
                content = source.extractfile(member)
                if content and member.name in ("index.json", _COSTS):
                    data = _with_plain_costs(member.name, content.read())
                    member.size, content = len(data), io.BytesIO(data)
                archive.addfile(member, content)


def _with_plain_costs(name: str, data: bytes) -> bytes:
    if name == _COSTS:
        return np.frombuffer(data, "<f8")[1::2].tobytes()
    index = json.loads(data)
    for rewards in index["annotations"].get("rewards", {}).values():
        rewards["type"] = {"size": 64, "type": "double"}
    return json.dumps(index).encode()
