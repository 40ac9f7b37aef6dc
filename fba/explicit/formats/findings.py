"""What is wrong with a model's files, and for whom. Findings of one kind are counted together."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fba.arrays import Bools, Ints
from fba.errors import InputError, InvalidModelError

MOST_KINDS = 1000
_PARTICULARS = re.compile(r"""'.*'|".*"|[-+]?[0-9][-+0-9.e]*""")

PRISM_RELEASE = "4.10.1"  # that docker/Dockerfile installs, and of which "valid for PRISM" is true
UNREAD_VARIABLES = (
    "some variables are not read: each must be a named integer or boolean, in every state"
)
UNSUPPORTED = {
    "CTMC": "a CTMC (a continuous-time Markov chain)",
    "CTMDP": "a CTMDP (a continuous-time MDP)",
    "MA": "a Markov automaton (MA)",
    "MARKOV AUTOMATON": "a Markov automaton (MA)",
    "LTS": "an LTS (a transition system with no probabilities)",
    "POMDP": "a POMDP",
    "PTA": "a PTA (a probabilistic timed automaton)",
    "POPTA": "a POPTA (a partially observable timed automaton)",
    "SMG": "a stochastic game (SMG)",
    "CSG": "a concurrent stochastic game (CSG)",
    "ROWS": "PRISM's export by rows",
    "MATLAB": "PRISM's export for MATLAB",
}


def unsupported(path: Path, kind: str) -> InputError:
    what = UNSUPPORTED.get(kind.upper(), f"a {kind:.30} model")
    return InputError(
        f"{path} holds {what}, which is not supported. fba reads DTMCs and MDPs, with plain "
        "probabilities or intervals."
    )


@dataclass
class Findings:
    """A fault leaves the model's meaning in doubt. A refusal is of a file that fba understands but
    a checker does not. A note is neither."""

    checkers: tuple[str, ...]  # that read this format
    needs_newer_prism: bool = False
    _found: dict[tuple[Path, str], dict[str, Any]] = field(default_factory=dict)

    def fault(
        self, path: Path, line: int, message: str, *, loads: bool = False, count: int = 1
    ) -> None:
        """`loads` if the checkers take it without a word."""
        self._add(path, line, message, "fault", () if loads else self.checkers, count)

    def refusal(
        self, path: Path, line: int, message: str, checker: str | None = None, count: int = 1
    ) -> None:
        checkers = (checker,) if checker else self.checkers
        level = "refusal" if checkers[0] in self.checkers else "note"
        self._add(path, line, message, level, checkers, count)

    def note(self, path: Path, line: int, message: str, *refused_by: str, count: int = 1) -> None:
        self._add(path, line, message, "note", refused_by, count)

    @staticmethod
    def each(path: Path, add: Callable[..., None], **options: Any) -> Callable[..., None]:
        """`fault`, `refusal` or `note` for many rows at once. The message is filled in from some
        columns, at the first row that is wrong."""

        def for_rows(wrong: Bools, lines: Ints, message: str, *columns: Any) -> None:
            if wrong.any():
                first = wrong.argmax()
                message = message.format(*(column[first] for column in columns))
                add(path, int(lines[first]), message, count=int(wrong.sum()), **options)

        return for_rows

    def too_new(self, path: Path, line: int, what: str) -> None:
        """For what PRISM's development version reads, and its release does not."""
        self.needs_newer_prism = True
        self.note(path, line, f"PRISM reads {what} only in versions after {PRISM_RELEASE}")

    def _add(
        self, path: Path, line: int, message: str, level: str, by: tuple[str, ...], count: int
    ) -> None:
        key = path, _PARTICULARS.sub("", message) if len(self._found) < MOST_KINDS else level
        new = {"file": str(path), "line": line, "message": message, "count": 0, "level": level}
        self._found.setdefault(key, new | {"refused_by": list(by)})["count"] += count

    def of_level(self, *levels: str) -> list[dict[str, Any]]:
        return [found for found in self._found.values() if found["level"] in levels]

    def summary(self) -> dict[str, Any]:
        faults = self.of_level("fault", "refusal")
        refusing = {by for found in self._found.values() for by in found["refused_by"]}
        valid_for = [checker for checker in self.checkers if checker not in refusing]
        valid_for *= not self.of_level("fault")
        return {
            "valid": not faults or bool(valid_for),
            "valid_for": valid_for,
            "needs_prism_after": PRISM_RELEASE if self.needs_newer_prism else None,
            "refused_by": sorted(refusing),
            "fault_count": sum(found["count"] for found in faults),
            "faults": faults,
            "notes": self.of_level("note"),
        }

    def require_meaning(self) -> None:
        for fault in self.of_level("fault"):
            line = f", line {fault['line']}" if fault["line"] else ""
            raise InvalidModelError(
                f"{fault['file']}{line}: {fault['message']}. `fba inspect` lists every fault."
            )
