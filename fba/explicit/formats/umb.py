"""Writes the unified Markov binary format (UMB): a tar archive of an index and arrays."""

import json
import re
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fba.explicit.formats import valuations
from fba.explicit.formats.model import Model, Size, Stream
from fba.explicit.formats.render import rendered


def write_umb(path: Path, stream: Stream, *, packed: bool = True) -> Size:
    """Unless `packed`, it is for a checker to load at once: not compressed, and with no actions
    or variables."""
    ids = {
        kind: _ids(names)
        for kind, names in (
            ("aps", list(stream.labels)),
            ("rewards", [r.name for r in stream.rewards]),
        )
    }
    # In a chain, PRISM takes rewards on choices for 0.
    steps = [] if stream.rewards_states_only else ["branches" if stream.chain else "choices"]
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".fba-") as scratch:
        files: dict[str, Path] = {}

        def add(name: str, data: Any, kind: str) -> None:
            with files.setdefault(name, Path(scratch, str(len(files)))).open("ab") as file:
                np.asarray(data, kind).tofile(file)

        choices, branches, actions = 0, 0, dict[int, int]()
        for name in ("state-to-choices.bin", "choice-to-branches.bin"):
            add(name, [0], "<u8")
        for batch in stream.batches():
            add("state-to-choices.bin", batch.first_choice[1:] + choices, "<u8")
            add("choice-to-branches.bin", batch.first_branch[1:] + branches, "<u8")
            add("branch-to-target.bin", batch.target, "<u8")
            both = np.column_stack([batch.lower, batch.upper]) if stream.intervals else batch.lower
            add("branch-to-probability.bin", both, "<f8")
            for name, amounts in zip(ids["rewards"], batch.rewards, strict=True):
                for place in steps:
                    own = amounts[batch.choice] if stream.chain else amounts
                    add(f"annotations/rewards/{name}/{place}/values.bin", own, "<f8")
            if packed and not stream.chain:
                used, inverse = np.unique(batch.action, return_inverse=True)
                numbers = [actions.setdefault(action, len(actions)) for action in used.tolist()]
                add("actions/choices/values.bin", np.array(numbers)[inverse], "<u4")
            choices, branches = choices + len(batch.action), branches + len(batch.target)
        if names := [stream.action_name(action).encode() for action in actions]:
            add("actions/choices/string-mapping.bin", np.cumsum([0, *map(len, names)]), "<u8")
            add("actions/choices/strings.bin", bytearray(b"".join(names)), "u1")
        for name, (label, states) in zip(ids["aps"], stream.labels.items(), strict=True):
            bits = np.packbits(
                np.bincount(states, minlength=-(-stream.states // 64) * 64), bitorder="little"
            )
            add(
                "state-is-initial.bin"
                if label == "init"
                else f"annotations/aps/{name}/states/values.bin",
                bits,
                "u1",
            )
        rewarded = []
        for name, reward in zip(ids["rewards"], stream.rewards, strict=True):
            if reward.states is None and steps:
                rewarded.append(steps)
                continue
            amounts = np.zeros(stream.states) if reward.states is None else reward.states
            add(f"annotations/rewards/{name}/states/values.bin", amounts, "<f8")
            rewarded.append(["states", *steps])
        size = Size(stream.states, choices, branches)
        context = {"size": size, "actions": len(names), "ids": ids, "rewarded": rewarded}
        index = json.loads("".join(rendered("umb.json", stream, **context)))
        if packed and isinstance(stream, Model) and stream.variables:
            about, records = valuations.packed(stream)
            index["valuations"] = {"states": about}
            add(valuations.FILE, records, "u1")
        add("index.json", bytearray(json.dumps(index).encode()), "u1")
        packing: dict[str, Any] = {"mode": "w:gz", "compresslevel": 1} if packed else {"mode": "w"}
        packing["copybufsize"] = 1 << 20
        with tarfile.open(path, **packing) as archive:
            for name in sorted(files, key=lambda name: name != "index.json"):
                member = tarfile.TarInfo(name)
                member.size = files[name].stat().st_size
                with files[name].open("rb") as file:
                    archive.addfile(member, file)
                files[name].unlink()
    return size


def _ids(names: list[str]) -> list[str]:
    """Lower-case names for folders, all different."""
    plain = [re.sub("[^a-z0-9_]", "_", name.lower())[:40] or "default" for name in names]
    return [name + f"-{at}" * (name in plain[:at]) for at, name in enumerate(plain)]
