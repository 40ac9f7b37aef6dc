"""The layers in which the controller chooses. They are `decision.py`, read backwards.

Of the true state's cells, the chance of being unsafe or of missing a region is 0 or 1. Of the
filter's mean it lies between, and is a cost.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.grid.export.numbering import CARRY_ON, FAILED, GIVE_UP, GOAL, Numbering
from fba.grid.forward import images
from fba.grid.forward.decision import ReadingDecider
from fba.grid.forward.export.motion import Step, in_parts
from fba.grid.forward.export.names import APPLY, CLAIM_TO, FINISH
from fba.grid.forward.export.rows import LEAST, Rows, drawn, menu
from fba.grid.forward.model import Model

RARE = 1e-13  # an option that a reading leads to more seldom counts as failure, which errs low


def has_claims(model: Model) -> bool:
    """With one stage and a known state, the task ends where it is done, and nothing is claimed."""
    return model.stages > 1 or bool(model.belief or model.readings)


@dataclass(frozen=True, eq=False)
class Choices:
    """Of one decision."""

    model: Model
    numbering: Numbering
    decision: int
    failure: int
    table: Ints | None  # (stages, cells), of a policy; with None, every choice is there
    haven: Bools  # (cells,): where a safety task with no deadline is as good as done
    _most: dict[int, tuple[Ints, Floats]] = field(default_factory=dict)  # by stage

    def cell_rows(self, stage: int, cells: Ints) -> Iterator[Rows]:
        """Where `has_claims`. Any other model's cells have the `acting_rows`."""
        if self.model.readings:
            used = len(self._options(stage)[0])
            return (self._readings(stage, some) for some in in_parts(cells, used))
        return (self._claims(stage, some) for some in in_parts(cells, 4))

    def acting_rows(self, stage: int, indices: Ints, step: Step | None) -> Iterator[Rows]:
        """There is no `step` after the last decision."""
        width = len(step.transition.chances) + 1 if step else 1
        options = len(self.model.inputs) if self.table is None else 1
        return (self._acting(stage, some, step) for some in in_parts(indices, width * options))

    def _after(self, stage: int, indices: Ints) -> Ints:
        """The states in which the input is chosen, once the claim has led to this stage."""
        if stage == self.model.stages:
            return np.full(indices.shape, GOAL)
        return self.numbering.block("acting", self.decision, stage).first + indices

    def _claims(self, stage: int, cells: Ints) -> Rows:
        """To carry on, or to claim an edge; and last, to finish or to give up."""
        model, labels = self.model, self.model.labels(self.decision)
        stages, edges = model.automaton.targets(stage), model.automaton.out[stage]
        none, is_over = np.zeros(len(cells)), self.haven[cells]
        cost = np.column_stack([none, *(labels.miss[edge][cells] for edge in edges)])
        target = np.column_stack([self._after(to, cells) for to in (stage, *stages)])
        listed = (cost < 1) & ~is_over[:, None]
        if self.table is not None:
            claims = self.table[stage, cells] // len(model.inputs)
            listed &= claims[:, None] == np.arange(len(edges) + 1)
        # Where the task is done, that counts whatever a policy says. Its edge is the last.
        listed[labels.done[stage][cells]] = np.arange(len(edges) + 1) == len(edges)
        actions = np.broadcast_to([CARRY_ON, *(CLAIM_TO + to for to in stages)], listed.shape)
        return menu(
            np.column_stack([listed, ~listed.any(axis=1)]),
            np.column_stack([actions, np.where(is_over, FINISH, GIVE_UP)]),
            np.column_stack([cost, np.where(is_over, 0.0, 1.0)]),
            np.column_stack([target, np.where(is_over, GOAL, FAILED)])[..., None],
            np.ones(1),
        )

    def _acting(self, stage: int, indices: Ints, step: Step | None) -> Rows:
        """Each input; and last, to end the task, well or badly."""
        model, labels = self.model, self.model.labels(self.decision)
        read, cells = np.divmod(indices, model.grid.size)
        unsafe, is_done = labels.unsafe[stage][cells], labels.done[stage][cells]
        inputs = np.arange(len(model.inputs))[None]
        if model.readings:
            inputs = read[:, None]
        elif self.table is not None:
            claims, inputs = np.divmod(
                self.table[stage, cells, None].astype(int), len(model.inputs)
            )
            if not has_claims(model):  # a claim where the task is not done is false
                unsafe = np.where(claims[:, 0] > 0, 1.0, unsafe)
        has_lasted = (unsafe < 1) & (step is None and model.problem.task.is_safety)
        succeeds = is_done | has_lasted | (self.haven[cells] & (not has_claims(model)))
        ending = np.select([is_done, succeeds], [CLAIM_TO + model.stages, FINISH], GIVE_UP)
        paid = np.select([has_lasted, succeeds], [unsafe, 0.0], 1.0)[:, None]
        end = np.where(succeeds, GOAL, FAILED)[:, None, None]
        if step is None:
            return menu(np.ones((len(cells), 1), bool), ending[:, None], paid, end, np.ones(1))
        transition = step.transition
        places = transition.places[inputs, :, cells[:, None]]  # (cells, inputs, branches)
        is_kept = places != images.FAILED
        listed = is_kept.any(axis=2) & ((unsafe < 1) & ~succeeds)[:, None]
        first = self.numbering.block("box", self.decision, stage).first if step.boxes else 0
        target = np.where(is_kept, first + step.box_of(places), self.failure)
        target = np.pad(target, ((0, 0), (0, 0), (0, 1)), constant_values=self.failure)
        # Costs may add up to over 1, which giving up cuts short.
        may_end = ~listed.any(axis=1) | (bool(model.belief) and self.table is None)
        return menu(
            np.column_stack([listed, may_end]),
            np.column_stack([np.broadcast_to(APPLY + inputs, listed.shape), ending]),
            np.column_stack([np.broadcast_to(unsafe[:, None], listed.shape), paid]),
            np.hstack([target, end.repeat(target.shape[2], axis=2)]),
            np.append(transition.chances, transition.lost),
        )

    def _options(self, stage: int) -> tuple[Ints, Floats]:
        """Those that some reading leads to, and the (options, cells) most chance of each."""
        assert self.model.readings
        assert self.table is not None
        if stage not in self._most:
            options = ReadingDecider(self.model).options(stage, self.table)
            used = np.flatnonzero(np.bincount(options))
            self._most[stage] = used, self.model.readings.most(options, used)
        return self._most[stage]

    def _readings(self, stage: int, cells: Ints) -> Rows:
        """Nature shares the sensors' chance out among the options, each up to its most."""
        model, labels, (used, most) = (
            self.model,
            self.model.labels(self.decision),
            self._options(stage),
        )
        assert model.readings
        stages, targets = [stage, *model.automaton.targets(stage)], []
        for claim, index in zip(*np.divmod(used, len(model.inputs)), strict=True):
            after = self._after(stages[claim], index * model.grid.size + cells)
            if claim:
                is_false = labels.miss[model.automaton.out[stage][claim - 1]][cells] > 0
                after = np.where(is_false, self.failure, after)
            targets.append(after)
        target = np.column_stack([*targets, np.full(len(cells), self.failure)])
        target[labels.done[stage][cells] | self.haven[cells]] = GOAL
        upper, mass = most[:, cells].T, model.readings.mass
        is_rare = upper < RARE
        unshared = np.maximum(mass - upper.sum(axis=1), 0) + (upper * is_rare).sum(axis=1)
        upper = np.column_stack([np.where(is_rare, 0, upper), 1 - mass + unshared])
        return drawn(target, np.append(np.full(len(used), LEAST), max(1 - mass, LEAST)), upper)
