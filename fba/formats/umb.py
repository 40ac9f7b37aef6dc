"""The unified Markov binary format (UMB): a tar archive of an index and little-endian arrays."""

import json
import lzma
import re
import tarfile
import tempfile
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.formats.builder import SUM_TOLERANCE
from fba.formats.findings import Findings, unsupported
from fba.formats.model import Batch, Model, Reward, Size, Stream
from fba.formats.render import rendered
from fba.memory import require_bytes


def write_umb(path: Path, stream: Stream, *, packed: bool = True) -> Size:
    """Unless `packed`, it is for a checker to load at once: not compressed, and with no actions."""
    ids = {
        kind: _ids(names)
        for kind, names in (
            ("aps", list(stream.labels)),
            ("rewards", [r.name for r in stream.rewards]),
        )
    }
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
                add(f"annotations/rewards/{name}/choices/values.bin", amounts, "<f8")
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
        for name, reward in zip(ids["rewards"], stream.rewards, strict=True):
            if reward.states is not None:
                add(f"annotations/rewards/{name}/states/values.bin", reward.states, "<f8")
        size = Size(stream.states, choices, branches)
        index = "".join(rendered("umb.json", stream, size=size, actions=len(names), ids=ids))
        add("index.json", bytearray(json.dumps(json.loads(index)).encode()), "u1")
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


def read_umb(path: Path) -> tuple[Model, Findings]:
    findings = Findings(("PRISM", "Storm"))
    try:
        with tarfile.open(path) as archive:
            files, total = {}, 0
            for member in archive:
                require_bytes(3 * (total := total + member.size), f"{path}")
                if content := member.isfile() and archive.extractfile(member):
                    files[member.name.removeprefix("./")] = content.read()
        model = _Archive(path, files, findings).model()
    except InputError:
        raise
    except (tarfile.TarError, EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        raise InputError(f"{path} is not a whole UMB archive ({error}).") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is not valid UMB: {error!r:.100} does not fit its index."
        ) from None
    return model, findings


class _Archive:
    def __init__(self, path: Path, files: dict[str, bytes], findings: Findings) -> None:
        self._path, self._files, self._findings = path, files, findings
        self._index = json.loads(files["index.json"])
        self._system = system = self._index["transition-system"]
        self._count = {name: int(system[f"#{name}"]) for name in ("states", "choices", "branches")}
        if system["time"] != "discrete":
            raise unsupported(path, "MA" if system["#players"] else "CTMC")
        if system.get("#observations") or system["#players"] > 1:
            raise unsupported(path, "POMDP" if system.get("#observations") else "game")
        if not system.get("branch-probability-type"):
            raise unsupported(path, "LTS")

    def _starts(self, name: str, rows: str, entries: str) -> Ints:
        if name not in self._files and self._count[rows] <= len(
            self._files["branch-to-target.bin"]
        ):
            starts = np.arange(self._count[rows] + 1)
        else:
            starts = np.frombuffer(self._files[name], "<i8")
        if (
            len(starts) != self._count[rows] + 1
            or starts[0]
            or starts[-1] != self._count[entries]
            or (np.diff(starts) < 1).any()
        ):
            raise ValueError(name)
        return starts

    def _numbers(self, name: str, kind: dict[str, Any], entity: str) -> Floats:
        """(2, entries): lower and upper bounds."""
        if kind["type"].startswith("rational"):
            size, data = (
                kind.get("size", 128 << ("interval" in kind["type"])) // 16,
                self._files[name],
            )
            size //= 1 + ("interval" in kind["type"])
            parts = [
                int.from_bytes(data[at : at + size], "little", signed=not at // size % 2)
                for at in range(0, len(data), size)
            ]
            numbers = np.array(
                [a / (b or np.nan) for a, b in zip(parts[::2], parts[1::2], strict=True)]
            )
        else:
            letter = {"d": "f", "i": "i", "u": "u"}[kind["type"][0]]
            numbers = np.frombuffer(self._files[name], f"<{letter}8").astype(float)
        columns = numbers.reshape(self._count[entity], 1 + ("interval" in kind["type"]))
        if not np.isfinite(columns).all():
            raise ValueError(name)
        return np.ascontiguousarray(columns.T[[0, -1]])

    def _marked(self, name: str) -> Ints:
        bits = np.unpackbits(np.frombuffer(self._files[name], "u1"), bitorder="little")
        return np.flatnonzero(bits[: self._count["states"]])

    def model(self) -> Model:
        files, where, kind = self._files, (self._path, 0), self._system["branch-probability-type"]
        starts = self._starts("state-to-choices.bin", "states", "choices")
        rows = self._starts("choice-to-branches.bin", "choices", "branches")
        target = np.frombuffer(files["branch-to-target.bin"], "<i8").reshape(
            self._count["branches"]
        )
        lower, upper = self._numbers("branch-to-probability.bin", kind, "branches")
        if not ((target >= 0) & (target < self._count["states"])).all():
            raise ValueError("branch-to-target.bin")
        least, most = (np.add.reduceat(bound, rows[:-1]) for bound in (lower, upper))
        if (
            (lower < 0).any()
            or (lower > upper).any()
            or max(least.max() - 1, 1 - most.min()) > SUM_TOLERANCE
        ):
            self._findings.fault(*where, "the probabilities of a choice allow no distribution")
        elif "interval" in kind["type"] and not lower.all():
            self._findings.refusal(*where, "the lower bound is 0", "PRISM")
        action, names = np.zeros(self._count["choices"], np.int64), [""]
        if "actions/choices/strings.bin" in files:
            ends = np.frombuffer(files["actions/choices/string-mapping.bin"], "<u8").tolist()
            names = [files["actions/choices/strings.bin"][a:b].decode() for a, b in pairwise(ends)]
            if "actions/choices/values.bin" in files:
                action += np.frombuffer(files["actions/choices/values.bin"], "<u4")
            if action.max() >= len(names):
                raise ValueError("actions/choices/values.bin")
        annotations = self._index.get("annotations") or {}
        labels = {"init": self._marked("state-is-initial.bin")}
        for name, about in annotations.get("aps", {}).items():
            labels[str(about.get("alias", name))] = self._marked(
                f"annotations/aps/{name}/states/values.bin"
            )
        found = [self._reward(*item) for item in annotations.get("rewards", {}).items()]
        if any(name.startswith(("valuations/", "actions/branches")) for name in files):
            self._findings.note(
                *where, "values of variables, and actions on transitions, are not read"
            )
        whole = Batch(0, starts, rows, action, target, lower, upper, tuple(own for _, own in found))
        return Model(
            states=whole.states,
            whole=whole,
            batches=whole.parts,
            labels=labels,
            action_name=names.__getitem__,
            rewards=tuple(reward for reward, _ in found),
            chain=not self._system["#players"],
            intervals="interval" in kind["type"],
        )

    def _reward(self, name: str, about: dict[str, Any]) -> tuple[Reward, Floats]:
        given, where = {}, (self._path, 0)
        for entity in about["applies-to"]:
            file = f"annotations/rewards/{name}/{entity}/values.bin"
            given[entity], most = self._numbers(file, about["type"], entity)
            if (given[entity] != most).any() or "probability-type" in about:
                self._findings.fault(
                    *where, "rewards that are intervals or random are not supported"
                )
            elif "interval" in about["type"]["type"]:
                self._findings.refusal(*where, "rewards stored as intervals are misread", "PRISM")
        reward = Reward(str(about.get("alias", name)), given.get("states"), given.get("branches"))
        return reward, given.get("choices", np.zeros(self._count["choices"]))
