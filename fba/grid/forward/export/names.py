"""The kinds of the forward model's states, and the names of its actions."""

from fba.grid.export.layout import Vocabulary
from fba.grid.export.numbering import SHARED, SHARED_ACTIONS
from fba.grid.forward.model import Model
from fba.task.automaton import MOST_STAGES

# The numbers of the actions' names: claim<S> is CLAIM_TO + S, and u<N> is APPLY + N.
FINISH, CLAIM_TO = SHARED, SHARED + 1
APPLY = CLAIM_TO + MOST_STAGES

ACTIONS = {
    "u<N>": "apply the input `inputs[N]` until the next decision",
    "claim<S>": "claim the region that leads to stage S; in the last stage, the task is done",
    "carry_on": "claim no region",
    "finish": "the task is done: its time is up, or the state can be kept safe for ever",
    "draw": "chance moves, or nature does",
    "give_up": "fail",
    "rest": "stay in an end state",
}


def action_name(number: int) -> str:
    if number >= APPLY:
        return f"u{number - APPLY}"
    if number >= CLAIM_TO:
        return f"claim{number - CLAIM_TO}"
    return "finish" if number == FINISH else SHARED_ACTIONS[number]


def noise_kinds(count: int, prefix: str = "") -> list[tuple[str, str]]:
    """For each noise: the kind in which nature moves, and before it that in which chance does."""
    return [(f"{prefix}worst{at}", f"{prefix}noise{at}") for at in range(1, count + 1)]


def vocabulary_of(model: Model, noises: int) -> Vocabulary:
    subject = "the filter's mean" if model.belief else "the state"
    acting = "cell `index`, after the claim if there is one; an input is chosen"
    if model.readings:
        acting = "the reading has led to the input `index` div cells, in cell `index` mod cells"
    kinds = {
        "end": "index 0: the task is done; 1: it has failed; 2: it has failed, and is yet to pay",
        "cell": f"{subject} is in cell `index` (row-major) at this decision",
        "acting": acting,
        "box": "a box of cells holds the image without noise; nature picks one of them",
        "initial": "nature picks one of the cells that the initial mean is in",
    }
    for names, what in (
        (noise_kinds(noises), "noise"),
        (noise_kinds(len(model.start.spreads), "start_"), "part of the initial spread"),
    ):
        for worst, noise in names:
            kinds[noise] = f"one {what} is drawn, as a number of whole cells"
            kinds[worst] = "nature picks one of the cells in which that move may end"
    return Vocabulary(
        abstraction="forward",
        kinds=kinds,
        on_grid=("cell",) if model.readings else ("cell", "acting"),
        actions=ACTIONS,
        action_name=action_name,
        subject="The mean of a Kalman filter" if model.belief else "The state of a plant",
        legend="Action u<N> applies input N of the manifest; in a draw, chance or nature moves.",
        inputs=model.inputs.tolist(),
    )
