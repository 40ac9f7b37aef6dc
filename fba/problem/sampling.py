"""From equations to the sampled plant: matrices if it is linear and Gaussian, else a simulator.

Its state s is that of `Equations`, and then a constant 1 if a linear sensor or output needs one.
"""

from dataclasses import replace
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.plant.breakpoints import breakpoints
from fba.plant.equations import Equations
from fba.plant.holding import held
from fba.plant.interface import Plant
from fba.plant.linear import Beyond, LinearPlant
from fba.plant.stiff import exactly_stepped
from fba.problem.continuous import discretise
from fba.problem.definition import LONGEST_PLAN, Initial, System

ONE = "1"
PER_TIME_CONSTANT = 2  # substeps beyond the horizon, where no bound rests on them
MOST_SUBSTEPS = 128


class Sampled(NamedTuple):
    system: System
    varying: Plant | None = None  # unless the system's matrices are the plant
    source: System | None = None  # in continuous time, if it has the same states
    error: Floats | None = None  # of rounding the process covariance


def sampled(eq: Equations, horizon: int, only_to_show: bool = False) -> Sampled:
    """If it is `only_to_show`, a simulator goes without its exact step, which is slow to build."""
    is_varying = eq.varies([*eq.dynamics, *eq.seen])
    why = eq.why_not_gaussian or "the plant changes with time" * is_varying
    if why and horizon > LONGEST_PLAN:
        raise InputError(
            f"task.horizon: over {LONGEST_PLAN:,} steps the plant must be linear, Gaussian and "
            f"constant, but {why}. Shorten it."
        )
    if eq.why_not_gaussian:
        from fba.plant.nonlinear import NonlinearPlant  # it loads kernels

        stepped = eq if only_to_show else _exactly_stepped(eq)
        return Sampled(_outline(eq, eq.names), NonlinearPlant(stepped))
    steps = np.arange(horizon + 1 if is_varying else 1, dtype=np.float64)
    seen = _in_state(eq, _coefficients(eq, eq.seen, steps * eq.tick), eq.acted)
    seen = np.delete(seen, range(len(eq.names), seen.shape[2] - 1), axis=2)
    names = (*eq.names, *[ONE] * bool(seen[..., -1].any()))
    (C, E), n = np.split(seen[..., : len(names)], [len(eq.sensors)], axis=1), len(names)
    moves, noise, error = _steps(eq, steps if eq.varies(eq.dynamics) else steps[:1])
    size, own = len(eq.names), len(eq.states)
    A, B = np.tile(np.eye(n), (len(moves), 1, 1)), np.zeros((len(moves), n, len(eq.inputs)))
    offset, W = np.zeros(A.shape[:2]), 0 * A
    A[:, :own, :size], B[:, :own] = np.split(moves[..., :-1], [size], axis=2)
    offset[:, :own], W[:, :own, :own] = moves[..., -1], noise
    for at, random in enumerate(eq.random, own):
        if random.each_step:
            A[:, at], offset[:, at], W[:, at, at] = 0, random.mean, random.deviation**2
    for at, (j, age) in enumerate(eq.transit, eq.known):
        source = np.eye(size + len(eq.inputs))[eq.place(j, age - 1)]
        A[:, at, :size], B[:, at] = np.split(source, [size])
    system = _outline(eq, names)
    if is_varying:
        V, beyond = eq.measurement_covariance, _beyond(eq, horizon)
        return Sampled(system, LinearPlant(A, B, offset, W, C, E, V, beyond))
    outputs = {name: _terms(names, row) for name, row in zip(eq.outputs, E[0], strict=True)}
    system = replace(system, A=A[0], B=B[0], C=C[0], offset=offset[0], outputs=outputs)
    system = replace(system, process_covariance=W[0])
    source = replace(_continuous(eq), C=C[0]) if eq.is_continuous and n == own else None
    return Sampled(system, None, source, None if error is None else np.pad(error, (0, n - own)))


def _beyond(eq: Equations, horizon: int) -> Beyond | None:
    """Unless the last matrices serve for ever. They must for a plant that is too stiff."""
    if not eq.changes_after([*eq.dynamics, *eq.seen], horizon):
        return None
    if not (eq := _exactly_stepped(eq)).is_continuous:
        return Beyond(horizon, eq, 1)
    times: Floats = np.linspace(0, horizon * eq.tick, horizon + 1)
    A = _coefficients(eq, eq.dynamics, times)[..., : len(eq.states)]
    fastest = np.abs(np.linalg.eigvals(np.abs(A).max(axis=0))).max() * eq.tick
    substeps = min(ceil(PER_TIME_CONSTANT * max(fastest, 1)), MOST_SUBSTEPS)
    return Beyond(horizon, eq, substeps) if fastest < PER_TIME_CONSTANT * MOST_SUBSTEPS else None


def with_hidden(eq: Equations, system: System, initial: Initial, before: Floats) -> Initial:
    """The belief about s, from that about x and the inputs before step 0."""
    ones = [1.0] * (len(system.states) - len(eq.names))
    mean = [*(own.mean for own in eq.random), *(before[j] for j, _ in eq.transit), *ones]
    variances = np.pad([own.deviation**2 for own in eq.random], (0, len(mean) - len(eq.random)))
    return Initial(
        np.append(initial.mean, mean), block_diag(initial.covariance, np.diag(variances))
    )


def _terms(names: tuple[str, ...], row: Floats) -> dict[str, float]:
    return {name: weight for name, weight in zip(names, row.tolist(), strict=True) if weight}


def _outline(eq: Equations, names: tuple[str, ...]) -> System:
    """With NaN for its matrices. An output has terms only if it is a constant sum of states."""
    n, outputs = len(names), {}
    for name, root in eq.outputs.items():
        row = np.ones(eq.time + 1)
        if eq.affine(root) is not None and not eq.varies([root]):
            row = _coefficients(eq, [root], np.zeros(1))[0, 0]
        outputs[name] = {} if row[eq.known :].any() else _terms(names[: eq.known], row[: eq.known])
    shapes = (n, n), (n, len(eq.inputs)), (len(eq.sensors), n), (n,), (n, n)
    A, B, C, offset, W = (np.full(shape, np.nan) for shape in shapes)
    V, hidden = eq.measurement_covariance, n - len(eq.states)
    return System(names, A, B, C, offset, W, V, outputs, eq.inputs, hidden)


@lru_cache(maxsize=1)  # they are asked for at each substep
def _forms(eq: Equations, roots: tuple[int, ...]) -> tuple[list[int], Ints]:
    """The different expressions among the coefficients, and which of them each one is."""
    forms = [node for root in roots for node in eq.affine(root) or ()]
    different, places = np.unique(np.array(forms, int), return_inverse=True)
    return different.tolist(), places


def _coefficients(eq: Equations, roots: list[int], times: Floats) -> Floats:
    """(times, roots, variables): of x, theta, u and 1."""
    forms, places = _forms(eq, tuple(roots))
    values = eq.graph.evaluate(forms, {eq.time: times})
    found = np.stack(np.broadcast_arrays(times, *values)[1:], axis=1)[:, places]
    found = found.reshape(len(times), len(roots), -1)
    for at, row, _ in np.argwhere(~(np.abs(found) <= 1e30)):
        label = next(label for label, root in eq.labelled.items() if root == roots[row])
        raise InputError(
            f"system: at t = {times[at]:g}, {label} overflows, divides by zero or has no value."
        )
    return found


def _in_state(eq: Equations, rows: Floats, sources: list[int]) -> Floats:
    """From coefficients of (x, theta, the inputs that act, 1) to those of (s, u, 1)."""
    size = len(eq.names) + len(eq.inputs)
    return np.asarray(rows @ np.eye(size + 1)[[*range(eq.known), *sources, size]])


def _continuous(eq: Equations) -> System:
    """With the parameters among the inputs, as they are held over a step too."""
    (rows,), n = _coefficients(eq, eq.dynamics, np.zeros(1)), len(eq.states)
    W, V = eq.process_covariance, eq.measurement_covariance
    inputs = (*(own.name for own in eq.random), *eq.inputs)
    return System(
        eq.states, rows[:, :n], rows[:, n:-1], rows[:0, :n], rows[:, -1], W, V, {}, inputs
    )


def _steps(eq: Equations, steps: Floats) -> tuple[Floats, Floats, Floats | None]:
    """At each step, the next x from (s, u, 1), and the covariance of its noise."""
    first, last = (eq.pieces()[end].sources.tolist() for end in (0, -1))
    if not eq.is_continuous:
        rows = _coefficients(eq, eq.dynamics, steps * eq.tick)
        return _in_state(eq, rows, last), eq.process_covariance, None
    if eq.varies(eq.dynamics):
        return *_varying_steps(eq, steps), None
    whole, error = discretise(source := _continuous(eq), eq.tick)
    rows = np.column_stack([whole.A, whole.B, whole.offset])
    late = 0 * rows  # what an input does that arrives within the step
    for j in np.flatnonzero(eq.delay % 1):
        B = discretise(source, (1 - eq.delay[j] % 1) * eq.tick)[0].B
        late[:, eq.known + j] = B[:, len(eq.random) + j]
    moves = _in_state(eq, rows - late, first) + _in_state(eq, late, last)
    return moves[None], whole.process_covariance, error


def _varying_steps(eq: Equations, steps: Floats) -> tuple[Floats, Floats]:
    """Each span between breakpoints is sampled, and the spans of a step are composed."""
    n, pieces = len(eq.states), eq.pieces()
    starts = np.array([piece.start for piece in pieces])
    cuts = np.union1d(breakpoints(eq, len(steps)), steps[:, None] + starts)
    step, share = np.divmod((cuts[:-1] + cuts[1:]) / 2, 1)
    within = np.searchsorted(starts, share, "right") - 1
    size = len(eq.names) + len(eq.inputs) + 1
    total, noise = np.tile(np.eye(size), (len(steps), 1, 1)), np.zeros((len(steps), n, n))
    for index, piece in enumerate(pieces):
        own = np.flatnonzero((within == index) & (step < len(steps)))
        found = _spans(eq, cuts[own], cuts[own + 1] - cuts[own], piece.sources.tolist())
        for at, (move, added) in zip(step[own].astype(int), zip(*found, strict=True), strict=True):
            total[at, :n], noise[at] = move @ total[at], move[:, :n] @ noise[at] @ move[:, :n].T
            noise[at] += added
    return total[:, :n], (noise + noise.mT) / 2


def _spans(eq: Equations, starts: Floats, lengths: Floats, sources: list[int]) -> list[Floats]:
    """By the commutator-free Magnus method of order 4, whose exponentials bear any stiffness. The
    substeps are doubled, in each span until that changes next to nothing."""
    n, size = len(eq.states), len(eq.names) + len(eq.inputs) + 1
    W, nodes = np.pad(eq.process_covariance, (0, size - n)), 0.5 + np.array([-1, 1]) / 12**0.5

    def integrated(spans: Ints, substeps: int) -> Floats:
        total, noise, h = np.eye(size), 0 * W, lengths[spans] * eq.tick / substeps
        for index in range(substeps):
            early, late = (
                _in_state(eq, _coefficients(eq, eq.dynamics, t), sources)
                for t in (starts[spans] * eq.tick + (index + node) * h for node in nodes)
            )
            for share in (0.5 + 3**-0.5, 0.5 - 3**-0.5):
                M = np.pad(share * early + (1 - share) * late, ((0, 0), (0, size - n), (0, 0)))
                step, added = held(M * h[:, None, None], W * h[:, None, None], 0.5)
                total, noise = step @ total, step @ noise @ step.mT + added
        return np.concatenate([total[:, :n], noise[:, :n, :n]], axis=2)

    spans = np.arange(len(starts))
    found = integrated(spans, 2)
    # The first goes alone, so that a plant which is too abrupt throughout is refused soon.
    for left in filter(len, (spans[:1], spans[1:])):
        for substeps in (4, 8, 16, 32, 64, 128, 256):
            finer, sizes = integrated(left, substeps), np.abs(found).max(axis=0) + 1e-300
            sizes = np.maximum(sizes, 1e-9 * sizes.max(axis=1, keepdims=True))
            change = (np.abs(finer - found[left]) / sizes).max(axis=(1, 2))
            found[left] = finer
            left, change = left[~(change < 1e-9)], change[~(change < 1e-9)]
            if not len(left):
                break
        for start in starts[left[~(change < 1e-5)]]:
            raise InputError(
                f"system.dynamics: just after t = {start * eq.tick:g} it changes too abruptly to "
                "be sampled accurately, or is too stiff for a plant that changes in time. Smooth "
                "it there, or shorten the period."
            )
    return [found[..., :size], found[..., size:]]


def _exactly_stepped(eq: Equations) -> Equations:
    """Dynamics that are linear and constant are sampled exactly, whatever else is not."""
    if not eq.is_continuous or eq.varies(eq.dynamics) or (eq.delay % 1).any():
        return eq
    if any(eq.affine(root) is None for root in eq.dynamics):
        return exactly_stepped(eq) or eq
    whole, graph = discretise(_continuous(eq), eq.tick)[0], eq.graph
    terms = [*map(graph.variable, range(eq.time)), graph.number(1)]
    dynamics = [graph.sum(row, terms) for row in np.column_stack([whole.A, whole.B, whole.offset])]
    W = whole.process_covariance
    return replace(eq, dynamics=dynamics, is_continuous=False, process_covariance=W)
