"""A policy and its risk, decision by decision from the last. The bound comes from here alone."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.grid.forward.decision import Decider, decider_for
from fba.grid.forward.hold import hold_for
from fba.grid.forward.invariance import Haven, haven_of
from fba.grid.forward.model import Model
from fba.runtime import check_deadline, progress

# With no deadline.
GAIN = 0.01  # an input is changed to gain this share; for less, it may wait in a circle for ages
FOUND, SETTLED = 1e-6, 1e-10  # the most that a risk still falls in a sweep: of a search, at the end
MOST_SWEEPS = 20_000
PATIENCE = 3e8  # terms in all the sweeps of a search, unless that allows fewer than these:
LEAST_SWEEPS = 300
STILL_GAINING, LONGER = (
    1e-3,
    4,
)  # while a sweep takes this share off the start's risk, more are made


@dataclass(frozen=True, eq=False)
class Solution:
    actions: Ints  # (tables, stages, cells); see model.py
    hold: Ints  # (cells,): the input once the task is done, or its time is up
    risk: Floats  # (cells,), in the first stage at decision 0
    is_sharp: Bools  # (n,): whether that leaves out what is within a sliver of a cell's faces
    value: float
    sweeps: int = 0  # over the cells, that it took to find
    variation: Floats | None = None  # (n,): the sum of the risk's changes along each axis


def find_policy(model: Model, *, exactly: bool = False) -> Solution:
    """If `exactly`, no decisions share a table, and with no deadline any gain is taken. That is the
    optimum, which a checker should find."""
    timing, decider = model.timing, decider_for(model)
    count = timing.decisions + 1 if exactly else timing.tables
    actions = np.empty((count, model.stages, model.grid.size), model.entry_type)
    hold, sweeps = hold_for(model)
    # Where it makes no difference, the agent does as it would to hold the plant.
    inputs = np.tile(hold, (model.stages, 1))
    if timing.has_deadline:
        risk, actions[-1] = decider.best(timing.decisions, None, inputs)
    else:
        risk, actions[-1], more = _search_for_ever(decider, inputs, 0.0 if exactly else GAIN)
        sweeps += more
    variation, every = _variation(model, risk), timing.decisions // 8 + 1
    for k in progress(range(timing.decisions)[::-1], "decisions", timing.decisions):
        check_deadline()
        table = timing.table_of(k, count)
        if table == timing.table_of(k + 1, count):
            risk = decider.under(k, risk, actions[table])
        else:
            risk, actions[table] = decider.best(k, risk, actions[table + 1] % len(model.inputs))
        if not k % every:
            variation += _variation(model, risk)
    value = 1 - model.risk_at_start(risk[0])
    return Solution(
        actions, hold, risk[0], model.is_sharp, value, sweeps + timing.decisions, variation
    )


def evaluate(model: Model, actions: Ints, hold: Ints | None = None) -> Solution:
    """Anybody's tables. An entry that means nothing is replaced by one that does."""
    timing, decider = model.timing, decider_for(model)
    most = (np.array([len(edges) for edges in model.automaton.out]) + 1) * len(model.inputs)
    actions = np.where((actions >= 0) & (actions < most[:, None]), actions, 0).astype(
        model.entry_type
    )
    if timing.has_deadline:
        risk = decider.under(timing.decisions, None, actions[-1])
    else:
        risk, actions[-1], _ = _evaluate_for_ever(decider, actions[-1], haven_of(model), False)
    for k in progress(range(timing.decisions)[::-1], "decisions", timing.decisions):
        check_deadline()
        risk = decider.under(k, risk, actions[timing.table_of(k, len(actions))])
    hold = hold_for(model)[0] if hold is None else hold
    return Solution(actions, hold, risk[0], model.is_sharp, 1 - model.risk_at_start(risk[0]))


def _search_for_ever(decider: Decider, inputs: Ints, gain: float) -> tuple[Floats, Ints, int]:
    """The search only proposes the table. Its risk is then found anew."""
    model, haven = decider.model, haven_of(decider.model)
    risk, sweeps, most = haven.safe(np.ones(inputs.shape)), 0, _most_sweeps(model, gain > 0)
    while True:
        check_deadline()
        found, entries = decider.best(model.timing.decisions, risk, inputs, gain)
        fall, sweeps = float((risk - haven.safe(found)).max()), sweeps + 1
        risk, inputs = found, entries % len(model.inputs)
        if fall < (FOUND if gain else SETTLED) or sweeps >= most:
            risk, entries, more = _evaluate_for_ever(decider, entries, haven, gain > 0)
            return risk, entries, sweeps + more


def _evaluate_for_ever(
    decider: Decider, entries: Ints, haven: Haven, is_limited: bool
) -> tuple[Floats, Ints, int]:
    """From a risk of 1 downwards. Every iterate is a bound, whether or not it has settled."""
    model, entries = decider.model, haven.kept_to(entries)
    risk, sweeps, most = haven.safe(np.ones(entries.shape)), 0, _most_sweeps(model, is_limited)
    while True:
        check_deadline()
        found = haven.safe(decider.under(model.timing.decisions, risk, entries))
        fall, risk, sweeps, before = float((risk - found).max()), found, sweeps + 1, risk
        is_over = sweeps >= most and not _still_gains(model, before, risk)
        if fall < SETTLED or is_over or sweeps >= min(LONGER * most, MOST_SWEEPS):
            return risk, entries, sweeps


def _still_gains(model: Model, before: Floats, after: Floats) -> bool:
    return model.risk_at_start(after[0]) < (1 - STILL_GAINING) * model.risk_at_start(before[0])


def _most_sweeps(model: Model, is_limited: bool) -> int:
    affordable = PATIENCE / (model.transition(model.timing.decisions, 0).work * model.stages)
    return int(np.clip(affordable, LEAST_SWEEPS, MOST_SWEEPS)) if is_limited else MOST_SWEEPS


def _variation(model: Model, risk: Floats) -> Floats:
    on_grid = risk.reshape(-1, *model.grid.cells)
    return np.array([np.abs(np.diff(on_grid, axis=1 + i)).sum() for i in range(model.cells.n)])
