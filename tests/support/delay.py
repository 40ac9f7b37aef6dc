"""A controller on a plant whose inputs act some steps later than it was told."""

import numpy as np

import fba
from fba.arrays import Floats
from fba.method.referee import Referee


def delayed(result: fba.Result, steps: int, runs: int = 2000) -> tuple[float, Floats]:
    """The rate of success, and the (horizon + 1, runs, p) inputs. Until the first input arrives,
    the plant gets the one nearest to 0."""
    problem, system, rng = result.problem, result.problem.system, np.random.default_rng(0)

    def noise(covariance: Floats) -> Floats:
        return rng.multivariate_normal(np.zeros(len(covariance)), covariance, runs)

    agent, referee = result.controller.start(runs), Referee(problem.task, runs)
    x = problem.initial.mean + noise(problem.initial.covariance)
    inputs = [problem.input.saturate(np.zeros((runs, system.B.shape[1])))] * steps
    for step in range(problem.task.horizon + 1):
        referee.see(step, problem.task.coordinates(x))
        inputs.append(agent.step(x @ system.C.T + noise(system.measurement_covariance)))
        x = x @ system.A.T + inputs[step] @ system.B.T + system.offset
        x = (x + noise(system.process_covariance)).clip(-1e50, 1e50)
    return float(referee.verdict().succeeded.mean()), np.array(inputs[steps:])
