"""Reads the unified Markov binary format (UMB). Arrays are used where they lie, with no copy."""

import json
import lzma
import tarfile
import zlib
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.explicit.formats.builder import SUM_TOLERANCE
from fba.explicit.formats.findings import UNREAD_VARIABLES, Findings, unsupported
from fba.explicit.formats.model import Batch, Model, Reward
from fba.explicit.formats.valuations import with_valuations
from fba.memory import require_bytes
from fba.runtime import check_deadline

VERSION = 1
_AT_ONCE = 1 << 20  # bytes


def read_umb(path: Path) -> tuple[Model, Findings]:
    findings = Findings(("PRISM", "Storm"))
    try:
        model = _Archive(path, _members(path), findings).model()
    except InputError:
        raise
    except (tarfile.TarError, EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        raise InputError(f"{path} is not a whole UMB archive ({error}).") from None
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        reason = f"{error.args[0] if error.args else error}"
        raise InputError(
            f"{path} is not valid UMB: {reason:.100} does not fit its index."
        ) from None
    return model, findings


def _members(path: Path) -> dict[str, Any]:
    """The bytes of each file, in one pass."""
    files, total = {}, 0
    with tarfile.open(path) as archive:
        for member in archive:
            require_bytes(3 * (total := total + member.size), f"{path}")
            content: Any = archive.extractfile(member) if member.isfile() else None
            if content:
                data = files[member.name.removeprefix("./")] = np.empty(member.size, np.uint8)
                for at in range(0, member.size, _AT_ONCE):
                    check_deadline()
                    content.readinto(data[at : at + _AT_ONCE])
        # An absent file means zeros, so an archive that breaks off must not pass for a whole one.
        rest: Any = archive.fileobj
        if rest.tell() < archive.offset + tarfile.BLOCKSIZE:
            raise EOFError("it has no end mark")
        while block := rest.read(_AT_ONCE):  # to the end, where gzip and xz check their sums
            if block.strip(b"\0"):
                raise EOFError("a header is damaged")
    return files


class _Archive:
    def __init__(self, path: Path, files: dict[str, Any], findings: Findings) -> None:
        self._where, self._files, self._findings = (path, 0), files, findings
        self._index = json.loads(files["index.json"].tobytes())
        if (version := self._index["format-version"]) > VERSION:
            raise InputError(
                f"{path} is in version {version} of UMB, and fba reads version {VERSION}. "
                "Update fba, or export the model as DRN."
            )
        self._system = system = self._index["transition-system"]
        self._count = {name: int(system[f"#{name}"]) for name in ("states", "choices", "branches")}
        if system["time"] != "discrete":
            raise unsupported(path, "MA" if system["#players"] else "CTMC")
        if system.get("#observations") or system["#players"] > 1:
            raise unsupported(path, "POMDP" if system.get("#observations") else "game")
        if not system.get("branch-probability-type"):
            raise unsupported(path, "LTS")
        if self._count["states"] < 1 or min(self._count.values()) < 0:
            raise ValueError("the number of states")
        require_bytes(16 * sum(self._count.values()), f"{path}")

    def _array(self, name: str, kind: str, count: int) -> Any:
        """By the specification, a file that is absent holds zeros."""
        if name not in self._files:
            if count:
                message = f"{name!r} is left out, which stands for zeros"
                self._findings.refusal(*self._where, message)
            return np.zeros(count, kind)
        if len(self._files[name]) != count * np.dtype(kind).itemsize:
            raise ValueError(name)
        return self._files[name].view(kind)

    def _starts(self, name: str, rows: str, entries: str) -> tuple[Ints, bool]:
        """Where each row begins, and whether some are empty."""
        count = self._count[rows] + 1
        starts = self._array(name, "<i8", count) if name in self._files else np.arange(count)
        shortest = np.diff(starts).min(initial=1)
        if starts[0] or starts[-1] != self._count[entries] or shortest < 0:
            raise ValueError(name)
        return starts, not shortest

    def _numbers(self, name: str, kind: dict[str, Any], entity: str) -> tuple[Floats, Floats]:
        """Lower and upper bounds. Of plain numbers, they are one array."""
        width = 2 if "interval" in kind["type"] else 1
        count = width * self._count[entity]
        if kind["type"].startswith("rational") and name in self._files:
            size = kind.get("size", 128 * width) // (16 * width)
            data = self._array(name, "u1", 2 * size * count).tobytes()
            parts = [
                int.from_bytes(data[at : at + size], "little", signed=not at // size % 2)
                for at in range(0, len(data), size)
            ]
            numbers = np.array(
                [a / (b or np.nan) for a, b in zip(parts[::2], parts[1::2], strict=True)]
            )
        else:
            letter = {"d": "f", "r": "f", "i": "i", "u": "u"}[kind["type"][0]]
            numbers = self._array(name, f"<{letter}8", count).astype(float, copy=False)
        if not np.isfinite(numbers).all():
            raise ValueError(name)
        if width == 1:
            return numbers, numbers
        return numbers[::2].copy(), numbers[1::2].copy()

    def _marked(self, name: str) -> Ints:
        states = self._count["states"]
        size = len(self._files[name]) if name in self._files else -(-states // 8)
        if 8 * size < states:
            raise ValueError(name)
        bits = np.unpackbits(self._array(name, "u1", size), count=states, bitorder="little")
        return np.flatnonzero(bits.view(bool))

    def _actions(self) -> tuple[Ints, list[str]]:
        files, action = self._files, np.zeros(self._count["choices"], np.int64)
        if any(name.startswith("actions/branches") for name in files):
            self._findings.note(*self._where, "actions on transitions are not read")
        if "actions/choices/strings.bin" not in files:
            return action, [""]
        ends = files["actions/choices/string-mapping.bin"].view("<u8").tolist()
        letters = files["actions/choices/strings.bin"].tobytes()
        names = [letters[a:b].decode() for a, b in pairwise(ends)]
        if "actions/choices/values.bin" in files:
            action[:] = self._array("actions/choices/values.bin", "<u4", len(action))
        if action.max(initial=0) >= len(names):
            raise ValueError("actions/choices/values.bin")
        return action, [*names, ""]

    def model(self) -> Model:
        kind, chain = self._system["branch-probability-type"], not self._system["#players"]
        starts, no_choice = self._starts("state-to-choices.bin", "states", "choices")
        rows, no_branch = self._starts("choice-to-branches.bin", "choices", "branches")
        target = self._array("branch-to-target.bin", "<i8", self._count["branches"])
        if target.view("<u8").max(initial=0) >= self._count["states"]:
            raise ValueError("branch-to-target.bin")
        lower, upper = self._numbers("branch-to-probability.bin", kind, "branches")
        action, names = self._actions()
        annotations = self._index.get("annotations") or {}
        labels = self._labels(annotations.get("aps") or {})
        found = [self._reward(*item) for item in (annotations.get("rewards") or {}).items()]
        whole = Batch(0, starts, rows, action, target, lower, upper, tuple(own for _, own in found))
        rewards = [reward for reward, _ in found]
        stuck: Ints = np.zeros(0, np.int64)
        if no_choice or no_branch:
            whole, rewards, stuck = self._with_loops(whole, rewards, len(names) - 1)
        if chain and len(whole.action) != whole.states:
            self._findings.fault(*self._where, "a state of a DTMC has one choice only")
        self._check_sums(whole)
        whole, rewards = _on_choices(*self._in_order(whole, rewards))
        model = Model(
            states=whole.states,
            whole=whole,
            batches=whole.parts,
            labels=labels,
            action_name=names.__getitem__,
            rewards=tuple(rewards),
            chain=chain,
            intervals="interval" in kind["type"],
            deadlocks=tuple(stuck.tolist()),
        )
        if about := (self._index.get("valuations") or {}).get("states"):
            model = with_valuations(model, about, self._files)
        if model.has_unread_variables:
            self._findings.note(*self._where, UNREAD_VARIABLES)
        return model

    def _labels(self, described: dict[str, Any]) -> dict[str, Ints]:
        labels = {"init": self._marked("state-is-initial.bin")}
        if len(labels["init"]) != self._system.get("#initial-states", len(labels["init"])):
            self._findings.fault(*self._where, "its initial states are not as many as announced")
        for name, about in described.items():
            label = str(about.get("alias", name))
            states = self._marked(f"annotations/aps/{name}/states/values.bin")
            if not np.array_equal(labels.setdefault(label, states), states):
                self._findings.fault(*self._where, f"the label {label!r:.40} has two meanings")
        return labels

    def _reward(self, name: str, about: dict[str, Any]) -> tuple[Reward, Floats]:
        given, where = {}, self._where
        for entity in about["applies-to"]:
            file = f"annotations/rewards/{name}/{entity}/values.bin"
            given[entity], most = self._numbers(file, about["type"], entity)
            stored_as_intervals = most is not given[entity]
            if "probability-type" in about or (
                stored_as_intervals and (given[entity] != most).any()
            ):
                self._findings.fault(
                    *where, "rewards that are intervals or random are not supported"
                )
            elif stored_as_intervals:
                self._findings.refusal(*where, "rewards stored as intervals are misread", "PRISM")
        if not self._system["#players"] and "choices" in given and given["choices"].any():
            self._findings.refusal(*where, "rewards on a chain's choices are taken for 0", "PRISM")
        reward = Reward(str(about.get("alias", name)), given.get("states"), given.get("branches"))
        return reward, given.get("choices", np.zeros(self._count["choices"]))

    def _with_loops(
        self, whole: Batch, rewards: list[Reward], unnamed: int
    ) -> tuple[Batch, list[Reward], Ints]:
        """A state with no transition is a deadlock, and gets a loop."""
        stuck = np.flatnonzero(np.diff(whole.first_branch[whole.first_choice]) == 0)
        bare = np.diff(whole.first_choice) == 0
        at = whole.first_choice[:-1][bare]
        starts = whole.first_choice + np.append(0, bare.cumsum())
        rows = np.insert(whole.first_branch, at, whole.first_branch[at])
        empty = np.diff(rows) == 0
        sources = np.repeat(np.arange(whole.states), np.diff(starts))[empty]
        if not np.isin(sources, stuck).all():
            self._findings.fault(*self._where, "a choice has no transition")
        if len(stuck):
            message = f"state {stuck[0]} is a deadlock: every state needs a transition"
            self._findings.refusal(*self._where, message)
        places = rows[:-1][empty]
        lower = np.insert(whole.lower, places, 1)
        looping = Batch(
            0,
            starts,
            rows + np.append(0, empty.cumsum()),
            np.insert(whole.action, at, unnamed),
            np.insert(whole.target, places, sources),
            lower,
            lower if whole.upper is whole.lower else np.insert(whole.upper, places, 1),
            tuple(np.insert(own, at, 0) for own in whole.rewards),
        )
        rewards = [
            r if r.branches is None else replace(r, branches=np.insert(r.branches, places, 0))
            for r in rewards
        ]
        return looping, rewards, stuck

    def _check_sums(self, whole: Batch) -> None:
        plain, smallest = whole.upper is whole.lower, whole.lower.min()
        least = np.add.reduceat(whole.lower, whole.first_branch[:-1])
        most = least if plain else np.add.reduceat(whole.upper, whole.first_branch[:-1])
        if smallest < 0 or not (plain or (whole.lower <= whole.upper).all()):
            self._findings.fault(
                *self._where, "the probabilities of a choice allow no distribution"
            )
        elif max(least.max() - 1, 1 - most.min()) > SUM_TOLERANCE:
            total = least.max() if least.max() - 1 > SUM_TOLERANCE else most.min()
            message = f"the probabilities of a choice add up to {total:.10g}"
            self._findings.fault(*self._where, f"{message}, and allow no distribution")
        elif not (plain or smallest):
            self._findings.refusal(*self._where, "the lower bound is 0", "PRISM")

    def _in_order(self, whole: Batch, rewards: list[Reward]) -> tuple[Batch, list[Reward]]:
        """With each choice's successors ascending. One that is listed twice is added up."""
        ascends = whole.target[1:] > whole.target[:-1]
        ascends[whole.first_branch[1:-1] - 1] = True
        if ascends.all():
            return whole, rewards
        choice = whole.choice
        order = np.lexsort((whole.target, choice))
        target = whole.target[order]
        firsts = np.flatnonzero(np.append(True, (np.diff(target) != 0) | (np.diff(choice) != 0)))
        lower = upper = np.add.reduceat(whole.lower[order], firsts)
        if whole.upper is not whole.lower:
            upper = np.minimum(np.add.reduceat(whole.upper[order], firsts), np.maximum(lower, 1))

        def merged(amounts: Floats) -> Floats:
            own = amounts[order]
            least = np.minimum.reduceat(own, firsts)
            differ = least != np.maximum.reduceat(own, firsts)
            if differ.any() and upper is not lower:
                message = "a successor is listed twice, with intervals and different rewards"
                self._findings.fault(*self._where, message)
            total = np.add.reduceat(own * whole.lower[order], firsts)
            return np.divide(total, lower, out=least, where=differ & (lower > 0))

        rows = np.searchsorted(firsts, whole.first_branch)
        return (
            replace(whole, first_branch=rows, target=target[firsts], lower=lower, upper=upper),
            [r if r.branches is None else replace(r, branches=merged(r.branches)) for r in rewards],
        )


def _on_choices(whole: Batch, rewards: list[Reward]) -> tuple[Batch, list[Reward]]:
    """Rewards that are the same on all the transitions of each choice become the choices'."""
    on_choices, rewards = list(whole.rewards), list(rewards)
    for index, reward in enumerate(rewards):
        if reward.branches is not None:
            first = reward.branches[whole.first_branch[:-1]]
            if np.array_equal(np.repeat(first, np.diff(whole.first_branch)), reward.branches):
                on_choices[index] = on_choices[index] + first
                rewards[index] = replace(reward, branches=None)
    return replace(whole, rewards=tuple(on_choices)), rewards
