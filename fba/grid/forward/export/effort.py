"""How much of a checker's patience a forward grid takes."""

import numpy as np

from fba.grid.export.layout import Layout

# Storm answers a step bound with values alone, and starts anew for each bound. So it is asked for
# this many decisions, and the values between them are filled in from the later one.
MOST_QUERIES = 4

# Each of these takes about half a minute on one core.
MOST_TRANSITIONS = {"storm": 1e7, "prism": 4e6}  # to write and to load
MOST_VISITS = {"storm": 1.5e9, "prism": 3e8}  # of a transition, in all the sweeps
MOST_ROWS = 2e7  # of PRISM's strategy, which has one for each state and step of a step bound


def asked_decisions(decisions: int) -> list[int]:
    return sorted(set((np.arange(MOST_QUERIES) * (decisions + 1) // MOST_QUERIES).tolist()))


def effort(model: Layout, checker: str | None, native_sweeps: int) -> float:
    """1 is the most that is asked of a checker, unless the problem sets its cells. With no checker
    named, the model is for either, and is asked for the initial state alone."""
    size, sweeps, rows = model.size(sample=True), 1.0, 0.0
    name = "prism" if checker in ("prism", "docker") else "storm"
    if not model.has_deadline:
        sweeps = native_sweeps  # a checker takes about as many
    elif model.last < model.decisions:
        sweeps = model.steps_per_decision * model.decisions
        if checker == "storm":
            sweeps *= (MOST_QUERIES + 1) / 2
        elif checker:
            rows = sweeps * size.states
    loading = size.transitions / MOST_TRANSITIONS[name if checker else "prism"]
    return max(loading, size.transitions * sweeps / MOST_VISITS[name], rows / MOST_ROWS)
