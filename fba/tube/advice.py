"""Why a tube's bound is poor: the task cannot be done, the proof is loose, or the search found
nothing better. A remedy is solved before it is recommended."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fba.arrays import Floats
from fba.controller.wording import POOR, rounded_down
from fba.method.interface import Solve
from fba.method.referee import Referee
from fba.method.remedies import Remedy, helping
from fba.method.result import Result
from fba.method.runs import Rig
from fba.method.simulation import simulate
from fba.problem.definition import LONGEST_PLAN
from fba.problem.modes import unreached_modes, unseen_modes
from fba.problem.unsafe_start import why_start_fails
from fba.runtime import OutOfTimeError, deadline
from fba.tube.controller import TubeController
from fba.tube.impossible import Ceilings, name_of_limit, why_impossible
from fba.tube.optimiser.model import Model, model_of
from fba.tube.optimiser.orders import has_one_path
from fba.tube.proof import events
from fba.tube.proof.certificate import Certificate, certify_loop
from fba.tube.proof.steady import SteadyLoop, loop_of
from fba.tube.remedies import is_forward, on_the_forward_grid, on_the_grid, try_out

RUNS, STEADY_STEPS = 2000, 2000
PATIENCE = 4.0  # seconds, for showing that the task cannot be done
PROVED = "the bound is at least"


def advise(result: Result, solve: Solve) -> tuple[str, ...]:
    threshold, tube = result.problem.task.threshold, result.controller
    if result.bound >= (wanted := POOR if threshold is None else threshold):
        return ()
    if why := why_start_fails(result.problem):
        return (why,)
    assert isinstance(tube, TubeController)
    if result.runs:
        return _from_samples(result, tube, wanted, solve)
    steps = (
        min(tube.decisions - 1, max(2 * tube.plan.steps, STEADY_STEPS)) if tube.is_steady else None
    )
    model = replace(model_of(tube.way, steps), tail=0)  # what bars its start bars the task
    cause = max(result.losses, key=lambda c: result.losses[c])
    if cause == "numerical" and result.bound > POOR:
        return ("Only the allowance for rounding is left. Lower task.threshold.",)
    ceilings, obstruction = None if result.problem.varying else Ceilings(model), None
    with suppress(OutOfTimeError), deadline(PATIENCE):
        if ceilings and has_one_path(result.problem) and not result.problem.task.angles:
            obstruction = why_impossible(ceilings, wanted)
    lead = [f"The task cannot be done. {obstruction}"]
    if not obstruction and cause == "start":
        lead = ["The initial belief overlaps an unsafe region. Move initial.mean."]
    elif not obstruction and (slow := _slow_to_settle(tube, result.bound)):
        return (slow,)
    elif not obstruction:
        lead = [_verdict(result, cause), *_hidden_modes(model), _largest_loss(model, tube, cause)]
    grids: list[Remedy] = []
    if not (obstruction or steps):
        if ceilings and not (result.alternative or tube.problem.system.hidden):
            grids += on_the_grid(tube, ceilings)
        grids += [] if _has_beaten_a_grid(result) else on_the_forward_grid(tube)
    tried = try_out(result.problem, grids, cause, wanted, solve)
    return _with_remedies(lead, result.bound, tried, PROVED)


def _has_beaten_a_grid(result: Result) -> bool:
    return bool(result.alternative and result.alternative["bound"])


def _with_remedies(
    lead: list[str], bound: float, tried: dict[Remedy, float], claim: str
) -> tuple[str, ...]:
    """A grid comes first, as it leaves the plant and the task as they are."""
    lines = [
        f"With {r.name}, {PROVED if is_forward(r) else claim} {rounded_down(tried[r])}: {r}"
        for r in sorted(helping(bound, tried), key=lambda r: "method.bound" not in r.settings)
    ]
    if tried and not lines:
        lines = [f"None of these helped: {', '.join(dict.fromkeys(r.name for r in tried))}."]
    return " ".join(lead + lines[:1]), *lines[1:]


def _from_samples(
    result: Result, tube: TubeController, wanted: float, solve: Solve
) -> tuple[str, ...]:
    """The remedies are tried on fewer runs, with other noise than the certificate's."""
    problem, losses, runs = result.problem, result.losses, result.runs or 0
    rate = result.bound + losses["confidence"]
    if rate >= wanted:
        return (
            f"The rate in the samples, {rate:.6f}, would do, but {runs:,} runs are too few to show "
            f"it. Use more, with new noise: --set method.runs={10 * runs} --set "
            f"method.seed={problem.method.seed + 1}",
        )
    cause = max(losses.keys() - {"confidence", "integration"}, key=lambda own: (losses[own], own))
    lead = [
        f"The search found nothing better: {1 - rate:.2%} of the runs fail.",
        _where(result, cause),
    ]
    method = replace(problem.method, runs=10 * RUNS, doubt=0.05, seed=problem.method.seed + 10**9)
    grids = [] if _has_beaten_a_grid(result) else on_the_forward_grid(tube)
    tried = try_out(replace(problem, method=method), grids, cause, wanted, solve)
    return _with_remedies(lead, rate, tried, "a trial gives about")


def _where(result: Result, cause: str) -> str:
    """What most of the failed runs of a pilot do."""
    if cause in ("start", "numerical", "missed_goal"):
        return {
            "start": "Most are unsafe at the start. Move initial.mean.",
            "numerical": "Most overflow, or leave a function's domain: guard it with max or abs.",
            "missed_goal": "Most miss the goal or a stop.",
        }[cause]
    if result.problem.task.formula:
        return "Most enter what the formula or the task forbids."
    task, names, places = result.problem.task, result.problem.system.coordinates, Counter[str]()
    referee, first = Referee(task, RUNS), dict[str, int]()
    for step, (z, _, _) in enumerate(
        Rig.of(result.controller).steps(RUNS, np.random.default_rng(0))
    ):
        referee.see(step, z)
        (lower, upper), z = task.stay.at(step).common, z[referee.unsafe_at == step]
        broken = ((z < lower) | (z > upper)).sum(axis=0)
        found = {f"leave task.stay in {names[at]}": broken[at] for at in np.flatnonzero(broken)}
        for index in np.flatnonzero(task.avoid.active(step)) if len(z) else ():
            found[f"enter task.avoid[{index}]"] = task.avoid.where([int(index)]).contain(z).sum()
        places.update(found := {place: int(count) for place, count in found.items() if count})
        first = dict.fromkeys(found, step) | first
    for place, _ in places.most_common(1):
        return f"Most {place}, from step {first[place]} on."
    return "Most become unsafe on the way."


def _verdict(result: Result, cause: str) -> str:
    """The proof is loose if it charges over twice the risk that a simulation leaves possible."""
    if result.problem.task.horizon > LONGEST_PLAN:
        return "The search found nothing better, and the horizon is too long to simulate."
    simulation = simulate(result, runs=RUNS)
    seen = f"this controller succeeded in {simulation.success_rate:.3f} of {RUNS:,} simulated runs"
    if 1 - simulation.confidence_interval[0] < (1 - result.bound) / 2:
        why = " It counts any saturation as a failure; --samples does not." * (
            cause == "saturation"
        )
        return f"The proof is loose: {seen}.{why}"
    found = "nothing better" if result.bound else "no tube"
    return f"The search found {found}, though the task may be possible: {seen}."


def _slow_to_settle(tube: TubeController, bound: float) -> str | None:
    """Whether most of the risk is charged for what is left of the start under a steady law."""
    if not tube.loop.later:
        return None
    problem, settled = tube.way, loop_of(tube.way, tube.plan, transient=False)
    if certify_loop(problem, settled, tube.witness).risk > (1 - bound) / 2:
        return None
    steps = 1 / (1 - SteadyLoop(problem, tube.plan).radius)
    return (
        f"The proof is loose: the loop's slowest mode has a time constant of {steps:,.0f} steps, "
        f"and it takes the worst case of what has not settled after {len(tube.loop.mean) - 1:,}. "
        f"Sample at least {max(steps / 1000, 2):,.0f} times less often."
    )


def _hidden_modes(model: Model) -> list[str]:
    system = model.problem.system
    if model.problem.varying:
        return []
    hidden = {
        "No input reaches": unreached_modes(system, 1.0001),
        "No sensor sees": unseen_modes(system, 0.9999),
    }
    return [f"{words} {modes}." for words, modes in hidden.items() if modes]


def _largest_loss(model: Model, tube: TubeController, cause: str) -> str:
    problem, certificate = tube.way, certify_loop(tube.way, tube.loop, tube.witness)
    stay, obstacles = certificate.stay[1:], certificate.obstacles[1:]
    if certificate.diverges or cause == "numerical":
        return "The closed loop amplifies its own rounding errors."
    if cause == "missed_goal":
        return _missed(model, tube, certificate)
    if cause == "saturation":
        chain, step = _worst(certificate.saturation)
        place = name_of_limit(problem, events.outside_inputs(problem, 1).normals[0, chain], "")
    elif stay.sum() >= obstacles.sum():
        chain, event = _worst(stay)
        normal = events.outside_stay(problem, len(stay)).normals[0, chain]
        place, step = name_of_limit(problem, normal, "task.stay"), event + 1
    else:
        chain, event = _worst(obstacles)
        place, step = problem.task.obstacle_name(chain), event // 2 + 1
    when = (
        "under the steady law" if tube.is_steady and step >= tube.plan.steps else f"at step {step}"
    )
    return f"The largest loss is at {place}, most of all {when}."


def _worst(terms: Floats) -> tuple[int, int]:
    """The chain that is charged most, and its dearest event."""
    chain = int(terms.sum(axis=0).argmax())
    return chain, int(terms[:, chain].argmax())


def _missed(model: Model, tube: TubeController, certificate: Certificate) -> str:
    task, names = model.problem.task, np.array(model.problem.system.coordinates)
    stage = int(certificate.missed.sum(axis=1).argmax())
    chances, is_stop = tube.witness.chances[stage], stage < len(task.visit)
    boxes, index = (task.visit, stage) if is_stop else (task.goal, chances.box)
    name = task.region_name(stage) + f"[{index}]" * (not is_stop and task.as_written is task)
    lower, upper, step = boxes.lower[index], boxes.upper[index], int(chances.steps[-1])
    point = tube.spread[0][step, : model.m]
    if (short := (point < lower) | (point > upper)).any():
        return f"The plan does not bring {' and '.join(names[short])} into {name}."
    error = np.sqrt(np.diag(model.errors[step]))[: model.m]
    axis = int((error / (upper - lower)).argmax())
    if 6 * error[axis] > upper[axis] - lower[axis]:
        return (
            f"{name} is {upper[axis] - lower[axis]:.3g} wide in {names[axis]}, which the filter "
            f"knows only to a deviation of {error[axis]:.3g}."
        )
    return f"The largest loss is from missing {name}."
