"""The kinds of the backward model's states, and the names of its actions."""

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Ints
from fba.grid.export.layout import Vocabulary
from fba.grid.export.numbering import CARRY_ON, CLAIM, SHARED, SHARED_ACTIONS
from fba.task.automaton import MOST_STAGES, Automaton

# A state's `kind` variable is its position here.
KINDS = {
    "end": "index 0: the task is done; 1: it has failed; 2: it has failed, and is yet to pay",
    "cell": "the belief mean is in cell `index` (row-major) at this decision",
    "action": "cell `index` was chosen as the target at this decision (not in the flat layout)",
    "offer": "after this decision, the belief mean is where a region may be claimed",
    "start": "the belief mean is the initial mean itself",
    "initial": "step 0, before anything is charged or claimed",
}
ACTIONS = {
    "a<N>": "aim at the centre of cell N; costs the chance of colliding up to the next decision",
    "f<N>": "aim at the centre of cell N and end there; costs the chance of not succeeding",
    "draw": "take the next measurement",
    "claim": "claim the stage's region; costs the chance that the true state is outside it",
    "claim<S>": "likewise, where the stage has several edges: claim the one that leads to stage S",
    "carry_on": "do not claim the region",
    "give_up": "fail; costs 1",
    "rest": "stay in an end state",
}

# The numbers of the actions' names. From CLAIM_TO on, claim<S> is CLAIM_TO + S. From AIM on, a<N>
# is AIM + 2 N, and f<N> is one more.
CLAIM_TO = SHARED
AIM = CLAIM_TO + MOST_STAGES


def action_name(number: int) -> str:
    if number < AIM:
        return SHARED_ACTIONS[number] if number < CLAIM_TO else f"claim{number - CLAIM_TO}"
    cell, finishes = divmod(number - AIM, 2)
    return f"{'af'[finishes]}{cell}"


def claim_action(automaton: Automaton, stage: int, to: ArrayLike) -> Ints:
    """The action of going from a stage to each of these, which may be itself."""
    claim = CLAIM_TO + np.asarray(to) if len(automaton.out[stage]) > 1 else CLAIM
    return np.where(np.equal(to, stage), CARRY_ON, claim)


VOCABULARY = Vocabulary(
    abstraction="backward",
    kinds=KINDS,
    on_grid=("cell", "action"),
    actions=ACTIONS,
    action_name=action_name,
    subject="The belief mean of a Kalman filter",
    legend="Action a<N> aims at the centre of cell N; f<N> also ends the task there.",
)
