"""From the gaps between runs and their twins to the guard of each coordinate that the task limits:

    guard = SAFETY max |z_held - z|  +  max_t ( SAFETY |mean g_t| + TAIL (sigma'_t - sigma_t) )

The first term is the error of the Runge-Kutta method. In the second, g = z_bridged - z_held is the
noise that is lost by holding it over a substep. That is independent of the path, to first order,
so it widens the deviation from sigma to sigma' = sqrt(sigma^2 + var g).
"""

from dataclasses import dataclass

import numpy as np
from numpy.ma import MaskedArray

from fba.arrays import Bools, Floats
from fba.method.referee import LARGEST, Referee
from fba.method.twins import Traces, Twins
from fba.plant.guard import Guard
from fba.problem.definition import Problem
from fba.task.definition import Task

SAFETY = 2.0  # as a few hundred runs stand for very many
TAIL = 5.0  # deviations out, where a wider spread is charged as a shift
FEW = 8  # runs, from which on something is taken to be no accident

# A guard costs next to nothing while it is under the first share of a coordinate's deviation, or
# the second of the room that is left beyond so many deviations.
OF_DEVIATION, OF_ROOM, FAR = 0.02, 0.25, 7.0
OF_DEVIATION_IF_SAFE = 0.05  # where no run fails: that adds about a fifth to a risk that is small
RESOLUTION = 1e-6  # of the span of a coordinate's path, which serves where there is no noise
HUGGING = 1e-3  # of the furthest that the runs are from a face: a run so near to it hugs it
# A run is erratic if a nudge moves it SENSITIVE times as far as it moves the median run, and about
# as far as the finer integration does. If it moves a stressed run WILD times as far, that may be a
# part in WILD of the integration's gap, since one of the pair soon fails and ends the comparison.
SENSITIVE, WILD = 5.0, 30.0
MOST_ERRATIC = 0.1  # of the runs that are not stressed; if there are more, none is set aside
AFFORDABLE = 0.1  # of the successes: what a guard may take before the plant is refused


@dataclass(frozen=True, eq=False)
class Gaps:
    guard: Guard
    drift: float  # the guard's first term, in units that cost next to nothing
    excess: float  # the whole guard, likewise
    worst: str  # the coordinate that gives the excess
    is_affordable: bool


@np.errstate(all="ignore")
def gaps_of(twins: Twins, problem: Problem) -> Gaps:
    task, runs = problem.task.as_written, len(twins.bridged.succeeded)
    is_steady = ~_is_erratic(twins)[:, None]
    is_compared = _is_compared(task, twins.coarse, twins.held) & is_steady
    apart = np.where(is_compared, np.abs(twins.coarse.z - twins.held.z), 0)
    drift = SAFETY * np.nanmax(apart, axis=(0, 1))
    drift[np.isnan(apart[:, :runs]).any(axis=(0, 1))] = np.inf  # one has a value, and its twin none
    held = twins.held.first(runs)
    is_compared = _is_compared(task, held, twins.bridged) & ~np.isnan(held.z + twins.bridged.z)
    z = MaskedArray(held.z, ~(is_compared & is_steady[:runs]))
    width, barriers = drift + _of_lost_noise(z, twins.bridged.z - z), _barriers(twins, problem)
    share = OF_DEVIATION_IF_SAFE if twins.coarse.first(runs).succeeded.all() else OF_DEVIATION
    allowed = _allowed(task, z, barriers, share)
    guard = Guard(np.zeros(len(task.lift)), *barriers)
    guard.width[task.boxes.axes] = width
    excess = float((width / allowed).max())
    return Gaps(
        guard,
        drift=float((drift / allowed).max()),
        excess=excess,
        worst=problem.system.coordinates[task.boxes.axes[(width / allowed).argmax()]],
        is_affordable=excess <= 1 or _is_affordable(task, guard, twins.coarse.first(runs), held),
    )


def _is_erratic(twins: Twins) -> Bools:
    """The runs that amplify a nudge of the sensor noise far more than most do, as when a filter
    loses track. Any change would part such a run from its twin, so its gap says nothing about the
    integration."""

    def furthest(twin: Traces) -> Floats:
        is_open = (twins.coarse.is_open & twin.is_open)[..., None]
        apart = np.where(is_open, np.abs(twins.coarse.z - twin.z), 0)
        return np.asarray(np.fmax.reduce(apart, axis=0, initial=0))

    by_nudge, by_integration = furthest(twins.nudged), furthest(twins.held)
    usual, runs = np.median(by_nudge, axis=0), len(twins.bridged.succeeded)
    is_erratic = (by_nudge > SENSITIVE * usual) & (SAFETY * by_nudge >= by_integration)
    is_wild = (by_nudge > WILD * usual) & (WILD * by_nudge >= by_integration)
    is_erratic[runs:] |= is_wild[runs:]
    found = np.array((is_erratic & (by_nudge > 0)).any(axis=1))
    return found if found[:runs].mean() <= MOST_ERRATIC else np.zeros_like(found)


def _is_compared(task: Task, one: Traces, other: Traces) -> Bools:
    """Where the gap between two counts. A pair of which both fail misleads no bound."""
    is_limited = task.boxes.active(np.arange(len(one.z))) @ task.boxes.bounded[:, task.boxes.axes]
    is_limited[0] = False  # nothing has been integrated yet
    matters = one.succeeded | other.succeeded
    if matters.sum() < FEW:
        matters[:] = True
    is_open = one.is_open & other.is_open & matters
    has_value = ~(np.isnan(one.z) & np.isnan(other.z))
    return np.asarray(is_open[..., None] & is_limited[:, None] & has_value)


def _of_lost_noise(z: MaskedArray, gap: MaskedArray) -> Floats:
    """The largest shift, at any step, of a point TAIL deviations out. A mean counts by how far it
    is beyond three of its standard errors."""
    count, variance = gap.count(axis=1), gap.var(axis=1)
    bias = np.maximum(np.abs(gap.mean(axis=1)) - 3 * np.sqrt(variance / count), 0)
    shift = SAFETY * bias + TAIL * (np.sqrt(z.var(axis=1) + variance) - z.std(axis=1))
    return np.asarray(np.ma.masked_where(count < FEW, shift).filled(0).max(axis=0))


def _faces(task: Task, axis: int) -> tuple[Floats, Floats]:
    """Those across a coordinate, and their (faces, 2) windows."""
    boxes = task.boxes
    faces = np.append(boxes.lower[:, axis], boxes.upper[:, axis])
    listed = np.column_stack([faces, np.tile(boxes.during, (2, 1))])[np.isfinite(faces)]
    listed = np.unique(listed, axis=0)
    return listed[:, 0], listed[:, 1:]


def _barriers(twins: Twins, problem: Problem) -> Floats:
    """(2, m): `Guard.floor` and `Guard.ceiling`. They are the ends of an output's range; or a face
    that many runs hug and none passes, as when a concentration decays to 0."""
    assert problem.equations
    task, barriers = problem.task.as_written, problem.equations.ranges.copy()
    every = twins.coarse, twins.held, twins.bridged
    z = np.hstack([np.where(traces.is_open[..., None], traces.z, np.nan) for traces in every])
    for column, axis in enumerate(task.boxes.axes):
        for side, sign in enumerate((1, -1)):  # a ceiling is the floor of -z
            faces, values = sign * _faces(task, axis)[0], sign * z[..., column]
            lowest = np.fmin.reduce(values[1:], axis=0, initial=np.inf)
            face = faces[faces <= lowest.min()].max(initial=-np.inf)
            furthest = np.fmax.reduce(values, axis=None) - face
            if (lowest - face < HUGGING * furthest).mean() > 0.5:
                barriers[side, axis] = sign * face
    return barriers


def _allowed(task: Task, z: MaskedArray, barriers: Floats, of_deviation: float) -> Floats:
    """For each limited coordinate, a guard that costs next to nothing."""
    steps, allowed = np.arange(len(z))[:, None], []
    middle, deviation = z.mean(axis=1), z.std(axis=1)
    for column, axis in enumerate(task.boxes.axes):
        faces, during = _faces(task, axis)
        counts = (during[:, 0] <= steps) & (steps <= during[:, 1])
        counts &= (barriers[0, axis] < faces) & (faces < barriers[1, axis])
        path, sigma = middle[:, column], deviation[:, column]
        room = np.where(counts, np.abs(path.filled(0)[:, None] - faces), np.inf).min(axis=1)
        by_step = np.maximum(of_deviation * sigma, OF_ROOM * (room - FAR * sigma))
        by_step = np.ma.masked_where(z[..., column].count(axis=1) < FEW, by_step).filled(np.inf)
        span = np.ptp(np.append(path.compressed(), faces))
        allowed.append(max(min(by_step.min(), span or np.inf), RESOLUTION * span, 1 / LARGEST))
    return np.array(allowed)


def _is_affordable(task: Task, guard: Guard, coarse: Traces, held: Traces) -> bool:
    runs = len(coarse.succeeded)
    referee, z = Referee(task, 3 * runs), np.zeros((runs, len(task.lift)))
    for step, limited in enumerate(coarse.z):
        z[:, task.boxes.axes] = limited
        referee.see(step, np.vstack([z, guard.moved(z, task.boxes.axes, step)]))
    kept = referee.verdict().succeeded.reshape(3, runs).all(axis=0)
    possible = coarse.succeeded | held.succeeded
    return bool((possible & ~kept).sum() <= max(AFFORDABLE * possible.sum(), FEW / 2))
