"""What a tube's unsaturated loop spends and risks, beyond its bound."""

import numpy as np

from fba.arrays import Floats
from fba.problem.definition import Problem
from fba.tube.proof.certificate import REMAINDER_PER_STEP, certify_loop
from fba.tube.proof.closed_loop import ClosedLoop
from fba.tube.proof.plan import Plan, Witness
from fba.tube.proof.steady import loop_of


def expected_cost(problem: Problem, loop: ClosedLoop) -> float:
    """Up to the plan's end or, under a steady law, the horizon."""
    cost, signals = problem.cost, np.eye(loop.mean.shape[1])
    assert cost
    m, p = len(cost.coordinates), len(cost.inputs)
    before = signals[m:-p] if problem.rate else signals[-p:]
    rows = np.vstack([signals[:m], signals[-p:], signals[-p:] - before])

    def by_step(own: ClosedLoop) -> tuple[Floats, Floats]:
        squares = (own.mean @ rows.T) ** 2 + ((rows @ own.factor) ** 2).sum(axis=2)
        on_inputs = squares[:, m:] @ np.append(cost.inputs, cost.changes) + cost.time
        return squares[:, :m] @ cost.coordinates, on_inputs

    states, inputs = by_step(loop)
    total = states.sum() + inputs[:-1].sum()
    if loop.later:
        total += (problem.task.horizon + 1 - len(states)) * np.add(*by_step(loop.later[-1][0]))[0]
    return float(total)


def risk_per_step(problem: Problem, plan: Plan, witness: Witness) -> float:
    """What the certificate charges for each further step of a steady law that has settled."""
    loop = loop_of(problem, plan, transient=False)
    found = certify_loop(problem, loop, witness)
    later = sum(terms[-1].sum() for terms in (found.saturation, found.stay, found.obstacles))
    return float(later) / loop.later[0][1] + REMAINDER_PER_STEP
