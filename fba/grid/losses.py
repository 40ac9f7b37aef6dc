"""Where the missing probability goes: the policy's mass, followed forwards through the iMDP.

With q_k the mass on each source at decision k, unrolling Theorem 2's recursion gives

    1 - V_0 = the sum over k of  q_k . (between_k + risk_k + the chance of failure or of a miss)

Each of those charges is booked to its cause.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from fba.arrays import Floats, Ints
from fba.controller.wording import CAUSES
from fba.grid.abstraction.actions import Sources
from fba.grid.abstraction.imdp import Imdp
from fba.grid.dead_ends import why_no_action
from fba.grid.induction import Solution, sources_at
from fba.problem.unsafe_start import why_start_fails

NEGLIGIBLE = 1e-11  # mass on a source that is not followed; it ends up under "numerical"
HOPELESS = 0.01  # a value under which the policy gives up so early that its mass shows no cause


def _flow(
    imdp: Imdp, solution: Solution, lost: dict[str, float], negligible: float
) -> Iterator[Floats]:
    """The (stages, sources) mass at each decision and after the last, booking what is lost."""
    mass = _start(imdp, solution, lost)
    if imdp.decisions and (solution.actions[0, :, -1] < 0).all():  # no layer need be built
        _blame(imdp, imdp.start[0], mass[:, -1].sum(keepdims=True), lost)
        mass[:] = 0.0
    for k in range(imdp.decisions):
        mass[mass <= negligible] = 0.0
        yield mass
        arriving = np.zeros(mass.shape)
        for stage in np.flatnonzero(mass.any(axis=1)).tolist():
            chosen = _choose(imdp, solution, k, stage, mass[stage], lost)
            if chosen.any():
                _land(imdp, solution.values[k + 1], k, stage, chosen, arriving, lost)
        mass = arriving
    yield mass


def visited(imdp: Imdp, solution: Solution, negligible: float) -> list[list[Ints]]:
    """Per decision and stage, the cells on which the policy puts more than this mass."""
    flow = _flow(imdp, solution, dict.fromkeys(CAUSES, 0.0), negligible)
    return [[np.flatnonzero(own[:-1]) for own in mass] for mass in flow]


def account(imdp: Imdp, solution: Solution) -> dict[str, float]:
    """The parts of 1 - bound, by cause."""
    lost = dict.fromkeys(CAUSES, 0.0)
    if solution.value < HOPELESS and why_start_fails(imdp.problem):
        lost["start"] = 1.0
    elif solution.value < HOPELESS and why_no_action(imdp):
        lost["start"] = min(max(imdp.start_risks[0] - imdp.slip.charge, 0.0), 1.0)
        lost["no_action"] = 1 - lost["start"]
    else:
        (mass,) = deque(_flow(imdp, solution, lost, NEGLIGIBLE), maxlen=1)
        lost["missed_goal"] += mass.sum()
    # Costs are charged in full, so near a value of zero they can add up to more than was lost.
    missing, explained = 1 - solution.value, sum(lost.values())
    scale = min(1.0, missing / explained) if explained else 1.0
    lost = {cause: float(share * scale) for cause, share in lost.items()}
    lost["numerical"] = max(float(missing - explained), 0.0)
    lost["confidence"] = min(imdp.deduction, solution.value)
    return lost


def _start(imdp: Imdp, solution: Solution, lost: dict[str, float]) -> Floats:
    risk, mass = imdp.start_risks[0], np.zeros(solution.values.shape[1:])
    stage, cost = imdp.first_choice(solution.values[0, :, -1]) if solution.value else (0, risk)
    lost["missed_goal"] = cost
    if stage < imdp.stages:
        lost["missed_goal"], lost["start"] = cost - risk, max(risk - imdp.slip.charge, 0.0)
        mass[stage, -1] = risk < 1
    return mass


def _choose(
    imdp: Imdp, solution: Solution, k: int, stage: int, mass: Floats, lost: dict[str, float]
) -> Floats:
    """Charge the choice of action; return the mass that each action carries onwards."""
    layer = imdp.layer(k)
    finish = imdp.per_action(layer.finish[stage])
    onward = np.zeros(imdp.grid.size)
    for place, sources in sources_at(imdp, k, stage):
        here, actions = mass[place], solution.actions[k, stage, place]
        stuck = np.flatnonzero((here > 0) & (actions < 0))
        _blame(imdp, sources.subset(stuck), here[stuck], lost)
        moving = np.flatnonzero((here > 0) & (actions >= 0))
        here, actions = here[moving], actions[moving]
        risks = sources.subset(moving).risks(actions)
        lost["collision_between"] += float(here @ risks)
        ends = finish[actions] - risks >= solution.values[k, stage, place][moving]
        shortfall = "missed_goal" if layer.transitions else "collision_at_decision"
        lost[shortfall] += float(here[ends] @ (1 - finish[actions[ends]]))
        onward += np.bincount(actions[~ends], here[~ends], len(onward))
    lost["collision_at_decision"] += float(onward @ imdp.per_action(layer.risk[stage]))
    return onward


def least_risks(imdp: Imdp, sources: Sources) -> Floats:
    """Per source, roughly the least risk between decisions; infinite if no action is enabled."""
    plenty = np.full(imdp.grid.size, 1e6)
    none: Ints = np.full(len(sources.points), -1)
    return sources.risks(sources.best(plenty, none, 0.05))


def _blame(imdp: Imdp, stuck: Sources, mass: Floats, lost: dict[str, float]) -> None:
    """Say why no action is worth anything in these sources."""
    if not len(mass):
        return
    least = least_risks(imdp, stuck)
    lost["no_action"] += mass[np.isinf(least)].sum()
    lost["collision_between"] += mass[np.isfinite(least) & (least >= 0.5)].sum()
    hopeless = "collision_at_decision" if imdp.problem.task.is_safety else "missed_goal"
    lost[hopeless] += mass[least < 0.5].sum()


def _land(
    imdp: Imdp,
    values: Floats,
    k: int,
    stage: int,
    chosen: Floats,
    arriving: Floats,
    lost: dict[str, float],
) -> None:
    transitions, size = imdp.layer(k).transitions[stage], imdp.grid.size
    actions = np.flatnonzero(chosen)
    landed, outside, blocked = transitions.spread(actions, chosen[actions])
    lost["left_grid"] += outside
    lost["collision_at_decision"] += blocked
    claims, offered = imdp.claims(k, stage, values), landed[size:-2]
    lost["missed_goal"] += float(offered @ claims.miss)
    arriving[stage, :size] += landed[:size]
    for to in {stage, *imdp.automaton.targets(stage)} - {imdp.stages}:
        arriving[to, :size] += np.bincount(claims.cell, offered * (claims.stage == to), size)
