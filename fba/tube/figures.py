"""What a tube's unsaturated loop spends and risks, beyond its bound."""

from dataclasses import replace

import numpy as np

from fba.arrays import Floats
from fba.problem.definition import Problem
from fba.tube.proof.certificate import certify_loop
from fba.tube.proof.closed_loop import ClosedLoop
from fba.tube.proof.plan import Plan, Witness
from fba.tube.proof.steady import loop_of

_FOR_EVER = 10**9  # steps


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
    task = problem.task
    final = {key: getattr(task, key).at(task.horizon) for key in ("avoid", "stay")}
    final = {key: replace(boxes, during=np.array([0, np.inf])) for key, boxes in final.items()}
    endless = replace(problem, task=replace(task, horizon=_FOR_EVER, **final))
    witness = replace(witness, normals=witness.normals[task.avoid.active(task.horizon)])
    found = certify_loop(endless, loop_of(endless, plan, transient=False), witness)
    later = sum(terms[-1].sum() for terms in (found.saturation, found.stay, found.obstacles))
    return float(later + found.remainder) / _FOR_EVER
