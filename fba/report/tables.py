"""What an engineer looks up: each input's effort, and the margins of the loop."""

from collections import Counter
from itertools import islice, pairwise

import numpy as np

from fba.method.endless import steps_to_simulate
from fba.method.other_plants import usual_doubts
from fba.method.result import Result
from fba.method.runs import SIMULATION, Rig
from fba.report.sample import Sample
from fba.report.span import shown_steps
from fba.tube.controller import TubeController
from fba.tube.margins import margins

RUNS = 500
Table = list[list[str]]  # the first row is the heading


def efforts(result: Result, seed: int) -> Table:
    """Over the certified steps of simulated runs."""
    if not result.problem.system.inputs:
        return []
    controller, steps = result.controller, result.controller.decisions * result.controller.group
    inputs = Sample.of(result, RUNS, seed).inputs[: max(steps, 2)]
    figures = []
    for own in (inputs, np.diff(inputs, axis=0)):
        figures += [np.sqrt((own**2).mean(axis=(0, 1))), np.abs(own.mean(axis=1)).max(axis=0)]
    heading = ["Input", "RMS", "Peak of the mean", "RMS change a step", "Peak change of the mean"]
    rows = zip(controller.problem.system.inputs, *figures, strict=True)
    return [heading, *([name, *(f"{x:.3g}" for x in own)] for name, *own in rows)]


def doubts(result: Result, runs: int, seed: int) -> Table:
    """The rate of success on plants that the controller was not made for."""
    steps, rows = shown_steps(result), [["If the plant had", "Success"]]
    if not result.problem.task.has_deadline:
        steps = steps_to_simulate(Rig.of(result.controller))
    if steps < result.problem.task.horizon:
        rows[0][1] += f" over {steps:,} steps"
    for name, rig in usual_doubts(result.controller).items():
        successes = rig.tally(runs, SIMULATION, seed, steps).counts["every-step"]
        rows.append([name, f"{successes / runs:.3f}"])
    return rows


def orders(result: Result, seed: int) -> Table:
    """The orders in which the agent claims a formula's regions, the commonest first."""
    task = result.problem.task
    if not task.formula or task.is_safety:
        return []
    if isinstance(result.controller, TubeController):
        return [["The order of the plan"], [result.controller.order]]
    steps = Rig.of(result.controller).steps(RUNS, np.random.default_rng(seed))
    stages = np.array([step.agent.stage.copy() for step in islice(steps, shown_steps(result) + 1)])
    names = {(edge.source, edge.target): edge.name for edge in task.automaton.edges}
    found = Counter(tuple(dict.fromkeys([0, *run])) for run in stages.T.tolist())
    rows = [["The order in which regions are claimed", "Share of runs"]]
    for passed, count in found.most_common(5):
        order = ", then ".join(names[pair] for pair in pairwise(passed)) or "none"
        rows.append(
            [order + " (unfinished)" * (passed[-1] < task.automaton.final), f"{count / RUNS:.1%}"]
        )
    return rows


def loop_margins(result: Result) -> Table:
    if not isinstance(result.controller, TubeController):
        return []
    rows, period = (
        [["Input", "Gain margin", "Phase margin", "Delay margin"]],
        result.problem.sample_period,
    )
    for name, own in zip(result.problem.system.inputs, margins(result.controller), strict=True):
        if isinstance(own, str):
            rows.append([name, own, "none", "none"])
            continue
        least = f"{20 * np.log10(own.least_gain):.1f} dB" if own.least_gain > 1e-4 else "no limit"
        most = f"+{20 * np.log10(own.most_gain):.1f} dB" if own.most_gain < 1e4 else "no limit"
        phase = delay = "no limit"
        if own.phase < np.inf:
            phase, delay = f"{own.phase:.0f} degrees", f"{own.delay:.3g} steps"
            delay += f" ({own.delay * period:.3g} in time)" if period else ""
        rows.append([name, f"down: {least}; up: {most}", phase, delay])
    return rows
