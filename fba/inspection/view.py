"""One state and its neighbourhood, in the plant's terms where the model is one of ours."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fba.arrays import Ints
from fba.errors import InputError
from fba.explicit.formats.model import Option
from fba.grid.export.numbering import Numbering
from fba.problem.definition import Problem
from fba.text import number, printable

DRAWN_CHOICES, DRAWN_SUCCESSORS, DRAWN_STATES = 8, 8, 60


@dataclass(frozen=True)
class View:
    states: int
    options: Callable[[int], list[Option]]
    labels: dict[str, Ints]
    rewards: Callable[[int], list[dict[str, float]]] | None = None  # per choice, by reward model
    numbering: Numbering | None = None
    problem: Problem | None = None
    decisions: int = 0
    # The action that a run's policy takes in a state, at a decision.
    chosen: Callable[[int, int], str | None] | None = None
    on_grid: tuple[str, ...] = ()  # the kinds whose index is a cell
    inputs: Sequence[Sequence[float]] = ()  # that the actions u<N> apply
    has_deadline: bool = True  # or else the last decision stands for all later ones

    def find(self, wanted: str, decision: int | None, stage: int) -> tuple[int, int | None]:
        """A state by its index, or by a point such as `1.5,-2@3`, 3 being the decision. It comes
        with that decision, as one state may stand for many."""
        text, _, after = wanted.strip().partition("@")
        if re.fullmatch("[0-9]{1,18}", wanted.strip()) and decision is None:
            if int(text) >= self.states:
                raise InputError(f"--state: is {text}. Give one from 0 to {self.states - 1}.")
            return int(text), None
        if not (self.numbering and self.problem):
            raise InputError("--state: give an index. A point needs the manifest of an fba export.")
        values = [number(word) for word in text.strip("[]() ").replace(",", " ").split()]
        grid = self.problem.grid
        grid = grid if len(values) == len(grid.cells) else self.problem.shown_grid
        if None in values or len(values) != len(grid.cells) or not re.fullmatch("[0-9]*", after):
            names = ",".join(self.problem.system.states[: len(grid.cells)])
            raise InputError(f"--state: is {wanted!r}. Give an index, or a point {names}@DECISION.")
        if not grid.contains(point := self.problem.task.wrapped(np.array(values))):
            raise InputError(f"--state: {text} is outside the grid. Give a point inside it.")
        decision = int(after) if after else decision or 0
        if not self.has_deadline:
            decision = min(decision, self.decisions)
        last, stages = self.decisions, self.problem.task.automaton.final
        if self.numbering.indices is None:
            last = max(block.decision for block in self.numbering.blocks)
        if not (0 <= decision <= self.decisions and 0 <= stage < stages):
            raise InputError(
                f"--state: the decisions are 0 to {self.decisions}, the stages 0 to {stages - 1}."
            )
        cell = int(grid.locate(point))
        try:
            state = self.numbering.number(
                self.numbering.kinds.index("cell"), min(decision, last), stage, cell
            )
        except LookupError:
            raise InputError(
                f"--state: the policy hardly ever reaches {wanted}, so the policy layout leaves it "
                "out. Inspect the run."
            ) from None
        return state, decision

    def meaning(self, state: int) -> str:
        labels = " ".join(name for name, states in self.labels.items() if state in states)
        if not (self.numbering and self.problem):
            return labels
        block, index = self.numbering.locate(state)
        words = [labels or ("failed, yet to pay" if block.kind == "end" else "")]
        if block.kind not in ("end", "initial"):
            words += [block.kind, f"decision {block.decision}"]
            words += [f"stage {block.stage}"] * (self.problem.task.automaton.final > 1)
        if block.kind in self.on_grid:
            centre = zip(
                self.problem.system.states, self.problem.shown_grid.centre(index), strict=False
            )
            words.append(" ".join(f"{name}={round(x, 12):.4g}" for name, x in centre))
        return ", ".join(filter(None, words))

    def describe(self, state: int, decision: int | None = None) -> dict[str, Any]:
        described: dict[str, Any] = {"index": state, "meaning": self.meaning(state)}
        chosen = None
        if self.numbering and self.problem:
            block, index = self.numbering.locate(state)
            if self.chosen:
                chosen = self.chosen(state, block.decision if decision is None else decision)
            described |= {"kind": block.kind, "decision": block.decision, "stage": block.stage}
            if block.kind != "end" and self.problem.task.formula:
                described["pending"] = self.problem.task.automaton.stages[block.stage].pending
            if block.kind in ("cell", "acting") and block.kind in self.on_grid:
                grid = self.problem.shown_grid
                centre, half = grid.centre(index), grid.width / 2
                limits = {"lower": (centre - half).tolist(), "upper": (centre + half).tolist()}
                described["cell"] = {"index": index, **limits}
        actions = []
        rewards = self.rewards(state) if self.rewards and not self.problem else []
        for at, (name, cost, row) in enumerate(self._through_action_states(state)):
            action: dict[str, Any] = {"name": name, "cost": cost}
            action |= {"rewards": rewards[at]} if rewards and rewards[at] else {}
            action |= {"chosen": name == chosen} if self.chosen else {}
            aimed = re.fullmatch("[af]([0-9]{1,18})", name)
            if self.problem and aimed and int(aimed[1]) < self.problem.grid.size:
                action["target"] = self.problem.grid.centre(int(aimed[1])).tolist()
            applied = re.fullmatch("u([0-9]{1,18})", name)
            if applied and int(applied[1]) < len(self.inputs):
                action["input"] = list(self.inputs[int(applied[1])])
            action["successors"] = [
                {"state": to, "lower": low, "upper": high} for to, low, high in row
            ]
            actions.append(action)
        return described | {"actions": actions}

    def _through_action_states(self, state: int) -> list[Option]:
        """A state's choices, likeliest successors first, as the flat layout would have them."""
        options = []
        for name, cost, row in self.options(state):
            if (
                self.numbering
                and len(row) == 1
                and self.numbering.locate(row[0][0])[0].kind == "action"
            ):
                row = [entry for _, _, drawn in self.options(row[0][0]) for entry in drawn]
            options.append((name, cost, sorted(row, key=lambda entry: -entry[2])))
        return options

    def dot(self, centre: int, depth: int) -> str:
        """Graphviz source of the states within `depth` choices, thinned out to stay legible."""
        drawn, lines = {centre: 0}, []
        queue = [centre]
        for state in queue:
            style = ", style=bold" * (state == centre)
            lines.append(f"s{state} [label={quoted(str(state), self.meaning(state))}{style}];")
            if drawn[state] >= depth or len(drawn) > DRAWN_STATES:
                continue
            options = self._through_action_states(state)
            for at, (name, cost, row) in enumerate(options[:DRAWN_CHOICES]):
                choice = f"c{state}_{at}"
                lines.append(f"{choice} [shape=point];")
                label = quoted(name, f"cost {cost:.3g}" if cost else "")
                lines.append(f"s{state} -> {choice} [label={label}, arrowhead=none];")
                for successor, low, high in row[:DRAWN_SUCCESSORS]:
                    lines.append(f'{choice} -> s{successor} [label="[{low:.3g}, {high:.3g}]"];')
                    if successor not in drawn:
                        drawn[successor] = drawn[state] + 1
                        queue.append(successor)
                lines += _more(choice, len(row) - DRAWN_SUCCESSORS, "successors")
            lines += _more(f"s{state}", len(options) - DRAWN_CHOICES, "choices")
        body = "\n  ".join(["rankdir=LR;", "node [shape=box];", *lines])
        return f"digraph neighbourhood {{\n  {body}\n}}\n"


def _more(node: str, count: int, what: str) -> list[str]:
    note = f'more_{node} [label="{count} more {what}", shape=plaintext];'
    return [note, f"{node} -> more_{node} [style=dashed];"] if count > 0 else []


def quoted(*lines: str) -> str:
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines if line) + '"'
