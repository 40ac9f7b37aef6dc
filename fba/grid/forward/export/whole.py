"""The compact layout: every cell, with every choice or with those of one policy."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.explicit.formats.model import Batch, Option, Size, counts
from fba.grid.export.layout import Layout
from fba.grid.export.numbering import Block, numbered
from fba.grid.forward.export.choices import Choices, has_claims
from fba.grid.forward.export.motion import Noises, Step, start_of
from fba.grid.forward.export.names import action_name, noise_kinds, vocabulary_of
from fba.grid.forward.export.rows import Rows, as_batch, by_nature
from fba.grid.forward.invariance import haven_of
from fba.grid.forward.labels import extent_of_state
from fba.grid.forward.model import Model
from fba.runtime import progress
from fba.task.angles import pieces

SAMPLE = 200  # states of a block, from which its size is estimated


def last_layer(model: Model) -> int:
    """The decision from which nothing depends on the time, so that a step bound can count it.

    A safety task is done when its time is up, and costs have no step bound in the checkers.
    """
    timing = model.timing
    if model.problem.task.is_safety or model.belief or model.dynamics.varies:
        return timing.decisions
    return model.labels_like(timing.decisions) if timing.has_deadline else timing.decisions


class WholeModel(Layout):
    name = "compact"

    def __init__(self, model: Model, actions: Ints | None = None) -> None:
        """Given a policy's `actions`, it has only those, and every decision has its own states."""
        self.model, self._actions, timing = model, actions, model.timing
        last = last_layer(model) if actions is None else timing.decisions
        self._ends = timing.has_deadline and last == timing.decisions
        self._moving = range(last if self._ends else last + 1)  # the decisions that a step follows
        unlike = dict.fromkeys(map(model.dynamics.first_like, self._moving))
        outcomes = (o for k in unlike for o in model.dynamics.transition(k).outcomes)
        levels = max((len(outcome.spreads) for outcome in outcomes), default=0)
        vocabulary = vocabulary_of(model, levels)
        super().__init__(model.problem, vocabulary, timing.decisions, has_costs=bool(model.belief))
        self.last, self.has_deadline = last, timing.has_deadline
        self.haven, (self._start, self._start_cells) = haven_of(model).cells, start_of(model)
        self._noises = noise_kinds(levels)
        self._start_noises = noise_kinds(len(model.start.spreads), "start_")
        self._step_of = lru_cache(model.stages)(lambda t: Step(t, levels, actions is not None))
        self._choices = lru_cache(1)(self._choices_at)
        self.first_steps = 1 + 2 * len(self._start_noises)
        self.last_steps = 2 if has_claims(model) else 1
        self.steps_per_decision = self.last_steps + 1 + 2 * levels
        self.numbering = numbered(self._blocks(), vocabulary.kinds)
        self.initial = self.numbering.block("initial").first

    def _blocks(self) -> Iterator[tuple[str, int, int, int]]:
        """A state's successors come before it, so that a Gauss-Seidel sweep takes a whole step."""
        model, stages = self.model, range(self.model.stages)
        yield "end", 0, 0, 3 if self.has_costs else 2
        for k in reversed(range(self.last + 1)):
            for stage in stages:
                if step := self._step(k, stage):
                    yield from _noise_blocks(step.noises, self._noises, k, stage)
                    yield "box", k, stage, step.boxes
            if has_claims(model):
                acting = model.grid.size * (len(model.inputs) if model.readings else 1)
                yield from (("acting", k, stage, acting) for stage in stages)
            yield from (("cell", k, stage, model.grid.size) for stage in stages)
        yield from _noise_blocks(self._start, self._start_noises, 0, 0)
        yield "initial", 0, 0, 1

    def _step(self, decision: int, stage: int) -> Step | None:
        if decision not in self._moving:
            return None
        return self._step_of(self.model.transition(decision, stage))

    def _choices_at(self, decision: int) -> Choices:
        actions, table = self._actions, None
        if actions is not None:
            table = actions[self.model.timing.table_of(decision, len(actions))]
        haven = self.haven & (decision == self.decisions)
        return Choices(self.model, self.numbering, decision, self.failure, table, haven)

    def rows(self, block: Block, indices: Ints) -> Iterator[Rows]:
        """Of a block's states with these indices, which ascend. It is not the block of the ends."""
        _, _, kind, k, stage = block
        if kind == "initial":
            places = self._start_cells[None]
            first = self.numbering.block(self._start_noises[-1][1]).first
            return iter([by_nature(np.where(places < 0, self.failure, first + places))])
        if kind.startswith("start_"):
            return self._noise_rows(self._start, self._start_noises, block, indices, 0)
        if kind == "cell" and has_claims(self.model):
            return self._choices(k).cell_rows(stage, indices)
        step = self._step(k, stage)
        if kind in ("cell", "acting"):
            return self._choices(k).acting_rows(stage, indices, step)
        assert step
        if kind == "box":
            return step.box_rows(indices, self.numbering.block(self._noises[-1][1], k, stage).first)
        return self._noise_rows(step.noises, self._noises, block, indices, min(k + 1, self.last))

    def _noise_rows(
        self, noises: Noises, kinds: list[tuple[str, str]], block: Block, indices: Ints, then: int
    ) -> Iterator[Rows]:
        """They lead to the cells of the decision `then`."""
        level = next(at for at, pair in enumerate(kinds) if block.kind in pair)
        if block.kind == kinds[level][1]:
            worst = self.numbering.block(kinds[level][0], block.decision, block.stage)
            return noises.noise_rows(level, indices, worst.first, self.failure)
        kind, decision = (kinds[level - 1][1], block.decision) if level else ("cell", then)
        onward = self.numbering.block(kind, decision, block.stage)
        return noises.worst_rows(level, indices, onward.first, self.failure)

    def _batches(self, block: Block, indices: Ints) -> Iterator[Batch]:
        """Their `first` is right if the indices are a range."""
        if block.kind == "end":
            yield self.ends().part(int(indices[0]), int(indices[-1]) + 1)
            return
        first = block.first + int(indices[0])
        for rows in self.rows(block, indices):
            yield as_batch(rows, first, self.failure, has_costs=self.has_costs)
            first += len(rows.counts)

    def batches(self) -> Iterator[Batch]:
        blocks = self.numbering.blocks
        for block in progress(blocks, "writing", len(blocks)):
            yield from self._batches(block, np.arange(block.size))

    def options(self, state: int) -> list[Option]:
        block, index = self.numbering.locate(state)
        return next(self._batches(block, np.array([index]))).options(0, action_name)

    def size(self, sample: bool = False) -> Size:
        total, counted = np.zeros(3 if self.has_costs else 2), dict[object, Floats]()
        for block in self.numbering.blocks:
            key = block.kind, block.stage, self._like(block.decision)
            if key not in counted or (self._actions is not None and not sample):
                chosen = sampled(block.size) if sample else np.arange(block.size)
                found = sum(map(counts, self._batches(block, chosen)), 0 * total)
                counted[key] = found * block.size / len(chosen)
            total += counted[key]
        choices, transitions, *costed = np.rint(total).astype(int).tolist()
        return Size(self.numbering.states, choices, transitions, tuple(costed))

    def _like(self, k: int) -> tuple[int, ...]:
        """Equal for decisions whose layers are, but for a policy."""
        if k == self.decisions:
            return (k,)
        model = self.model
        return model.labels_like(k), model.labels_like(k + 1), model.dynamics.first_like(k)

    def cells_inside(self, boxes: Boxes) -> Bools:
        """An output is enclosed as it is at step 0, and only if the task limits it."""
        if self.model.belief:
            return super().cells_inside(boxes)
        cells, task = self.model.cells, self.problem.task
        extent = extent_of_state(self.problem, cells, np.ones(cells.n, bool), 0)
        is_unknown = ~np.isin(np.arange(len(task.lift)), list(extent.ranges))
        known = boxes.where(~boxes.bounded[:, is_unknown].any(axis=1))
        return extent.inside(pieces(known, task.turn_start))


def sampled(count: int) -> Ints:
    return np.sort(np.random.default_rng(0).choice(count, min(count, SAMPLE), replace=False))


def _noise_blocks(
    noises: Noises, kinds: list[tuple[str, str]], decision: int, stage: int
) -> Iterator[tuple[str, int, int, int]]:
    for level, (worst, noise) in enumerate(kinds):
        yield worst, decision, stage, int(noises.worst_firsts(level)[-1])
        yield noise, decision, stage, int(noises.noise_firsts(level)[-1])
