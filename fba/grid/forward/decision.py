"""One decision: from the risks at the next one, to the risks at this one. In the stage q,

    G_q(c, u) = unsafe_q(c) + Q_q(c, u)                        to apply the input u
    miss_e(c) + G_q'(c, u)                                     to claim the edge e to q' first

Each is at most 1, and is 0 where the task is done.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fba.arrays import Bools, Floats, Ints
from fba.grid.forward.labels import Labels
from fba.grid.forward.model import Model
from fba.grid.forward.transition import Transition

Entry = TypeVar("Entry", bound=np.generic)

TIE = 1e-10  # an input is changed only to gain more than this


class Decided(NamedTuple):
    risk: Floats  # (stages, cells)
    entries: Ints  # (stages, cells), of a policy's table


class Decider:
    """`later` is the (stages, cells) risk at the next decision, or None after the last one."""

    def __init__(self, model: Model) -> None:
        self.model, self._tables = model, np.zeros(0)
        self._at_the_end = 0.0 if model.problem.task.is_safety else 1.0

    def best(self, k: int, later: Floats | None, inputs: Ints, gain: float = 0.0) -> Decided:
        """The (stages, cells) `inputs` are kept, unless another is better by this share."""
        model, labels, inputs = self.model, self.model.labels(k), inputs.copy()
        acting = []
        for stage in range(model.stages):
            going_on: Floats | float = self._at_the_end
            if later is not None:
                going_on, inputs[stage] = self.improved(k, stage, later[stage], inputs[stage], gain)
            acting.append(self._acting(labels, stage, going_on))
        claims = self._claims(labels.miss, acting)
        return Decided(self._claimed(labels, acting, claims), model.entries(claims, inputs))

    def under(self, k: int, later: Floats | None, entries: Ints) -> Floats:
        """The risks under one table of a policy."""
        model, labels = self.model, self.model.labels(k)
        claims, inputs = np.divmod(entries, len(model.inputs))
        acting = []
        for stage in range(model.stages):
            going_on: Floats | float = self._at_the_end
            if later is not None:
                going_on = self.filled(k, stage, later[stage]).under(self._tables, inputs[stage])
            acting.append(self._acting(labels, stage, going_on))
        return self._claimed(labels, acting, claims)

    def improved(
        self, k: int, stage: int, later: Floats, inputs: Ints, gain: float
    ) -> tuple[Floats, Ints]:
        """Q under the inputs that are chosen, and those inputs."""
        transition = self.filled(k, stage, later)
        least, best = transition.extremes(self._tables)
        if len(self.model.inputs) == 1:
            return least, best
        kept = transition.under(self._tables, inputs)
        is_better = _gains(least, kept, gain)
        return np.where(is_better, least, kept), np.where(is_better, best, inputs)

    def filled(self, k: int, stage: int, later: Floats) -> Transition:
        transition = self.model.transition(k, stage)
        if len(self._tables) < transition.size:
            self._tables = np.zeros(transition.size)
        transition.fill(self._tables, later, self.model.failing_outside)
        return transition

    def _acting(self, labels: Labels, stage: int, going_on: Floats | float) -> Floats:
        risk = np.minimum(labels.unsafe[stage] + going_on, 1)
        np.copyto(risk, 0.0, where=labels.done[stage])
        return risk

    def _claims(self, miss: list[Floats], acting: list[Floats]) -> Ints:
        """A region that the state is likely in is claimed on a tie, so that nothing is put off."""
        automaton = self.model.automaton
        claims = np.zeros((len(acting), len(acting[0])), self.model.entry_type)
        for stage, least in enumerate(acting):
            for claim, edge in enumerate(automaton.out[stage], 1):
                if not automaton.edges[edge].guard:
                    continue
                risk = self._after_claim(miss[edge], acting, edge)
                is_taken = (risk < least) | ((risk <= least + TIE) & (miss[edge] < 0.5))
                least = np.where(is_taken, risk, least)
                claims[stage, is_taken] = claim
        return claims

    def _claimed(self, labels: Labels, acting: list[Floats], claims: Ints) -> Floats:
        risk = np.array(acting)
        for stage, edges in enumerate(self.model.automaton.out):
            for claim, edge in enumerate(edges, 1):
                if (is_taken := (claims[stage] == claim) & ~labels.done[stage]).any():
                    after = self._after_claim(labels.miss[edge], acting, edge)
                    np.copyto(risk[stage], after, where=is_taken)
        return risk

    def _after_claim(self, miss: Floats, acting: list[Floats], edge: int) -> Floats:
        target = self.model.automaton.edges[edge].target
        return miss if target == len(acting) else np.minimum(miss + acting[target], 1)


class ReadingDecider(Decider):
    """The policy's table is by the cell of the reading, and the risks are by that of the state."""

    def best(self, k: int, later: Floats | None, inputs: Ints, gain: float = 0.0) -> Decided:
        """For a reading, the option with the least mean G. That is a heuristic; `_risk` is
        exact."""
        model, labels, readings = self.model, self.model.labels(k), self.model.readings
        assert readings
        acting, inputs, means = self._each_input(k, later), inputs.copy(), []
        for stage, risks in enumerate(acting):
            blurred = np.array([readings.blurred(risk) for risk in risks])
            least, kept = blurred.min(axis=0), _at(blurred, inputs[stage])
            is_better = _gains(least, kept, gain)
            inputs[stage, is_better] = blurred[:, is_better].argmin(axis=0)
            means.append(np.where(is_better, least, kept))
        # The blur is cut short, and a wrong claim fails, so the chance of one is taken in full.
        miss = [readings.at_most(chance) for chance in labels.miss]
        entries = model.entries(self._claims(miss, means), inputs)
        return Decided(self._risk(labels, acting, entries), entries)

    def under(self, k: int, later: Floats | None, entries: Ints) -> Floats:
        return self._risk(self.model.labels(k), self._each_input(k, later), entries)

    def options(self, stage: int, entries: Ints) -> Ints:
        """By the reading's cell: the claim from this stage, with the input of the stage after
        it."""
        model, count = self.model, len(self.model.inputs)
        targets = np.array([stage, *model.automaton.targets(stage)])[
            claims := entries[stage] // count
        ]
        inputs = _at(entries, np.minimum(targets, model.stages - 1)) % count
        return np.asarray(claims.astype(int) * count + np.where(targets == model.stages, 0, inputs))

    def _each_input(self, k: int, later: Floats | None) -> list[Floats]:
        """Per stage, the (inputs, cells) risks G."""
        model, labels, found = self.model, self.model.labels(k), []
        for stage in range(model.stages):
            going_on = np.full((len(model.inputs), model.grid.size), self._at_the_end)
            if later is not None:
                transition = self.filled(k, stage, later[stage])
                for index, row in enumerate(going_on):
                    row[:] = transition.under(self._tables, np.full(len(row), index, np.int16))
            found.append(self._acting(labels, stage, going_on))
        return found

    def _risk(self, labels: Labels, acting: list[Floats], entries: Ints) -> Floats:
        model, readings, found = self.model, self.model.readings, []
        assert readings
        for stage, edges in enumerate(model.automaton.out):
            options = self.options(stage, entries)
            used = np.flatnonzero(np.bincount(options))
            risks = np.empty((len(used), len(options)))
            for row, (claim, index) in enumerate(
                zip(*np.divmod(used, len(model.inputs)), strict=True)
            ):
                risks[row] = acting[stage][index]
                if claim:
                    edge, after = edges[claim - 1], [each[index] for each in acting]
                    risks[row] = self._after_claim(labels.miss[edge], after, edge)
            risk = readings.risk(risks, readings.most(options, used))
            found.append(np.where(labels.done[stage], 0.0, risk))
        return np.array(found)


def decider_for(model: Model) -> Decider:
    return ReadingDecider(model) if model.readings else Decider(model)


def _gains(least: Floats, kept: Floats, gain: float) -> Bools:
    needed = TIE + gain * np.minimum(kept, 1 - kept) if gain else TIE
    return np.asarray(least < kept - needed)


def _at(rows: NDArray[Entry], chosen: Ints) -> NDArray[Entry]:
    return np.take_along_axis(rows, chosen[None].astype(np.intp), axis=0).ravel()
