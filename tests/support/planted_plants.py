"""Planted tasks with no obstacles, where the plant and its limits are the difficulty."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, expm, null_space

from tests.support.planted_loops import (
    Array,
    Box,
    Dice,
    Limits,
    Loop,
    Plant,
    Redraw,
    Task,
    deadline,
    lqr,
    region,
    tight_limits,
    track,
)


def _modes(dice: Dice, n: int, p: int, unstable: bool) -> tuple[Array, Array]:
    """Lags, resonances and perhaps an integrator, mixed. Rates are per step."""
    blocks = [np.array([[dice.real(0.01, 0.08)]])] if unstable else []
    if unstable and dice.chance(0.4):
        turn, growth = dice.log(0.05, 0.4), dice.real(0.005, 0.04)
        blocks = [np.array([[growth, turn], [-turn, growth]])]
    if not unstable and dice.chance(0.3):
        blocks.append(np.zeros((1, 1)))
    while (left := n - sum(map(len, blocks))) > 0:
        if left > 1 and dice.real(0, 1) < 0.4:
            turn = dice.log(0.05, 0.6)
            decay = turn * dice.log(0.03, 0.7)
            blocks.append(np.array([[-decay, turn], [-turn, -decay]]))
        else:
            blocks.append(np.array([[-dice.log(0.01, 0.5)]]))
    basis = np.linalg.qr(dice.rng.normal(size=(n, n)))[0] * dice.rng.uniform(0.5, 2, n)
    basis = basis @ np.linalg.qr(dice.rng.normal(size=(n, n)))[0]
    return basis @ block_diag(*blocks) @ np.linalg.inv(basis), 0.1 * dice.rng.normal(size=(n, p))


def _laplacian(links: Array) -> Array:
    difference = np.diff(np.eye(len(links) + 1), axis=0)
    return np.asarray(difference.T @ (links[:, None] * difference))


def _masses(dice: Dice, count: int, p: int, unstable: bool) -> tuple[Array, Array]:
    """Masses joined by springs, positions first. If unstable, they topple together."""
    springs = _laplacian(dice.log(0.02, 0.2) * dice.rng.uniform(0.5, 1.5, count - 1))
    one = np.eye(count)
    ground = -dice.log(3e-4, 5e-3) if unstable else dice.pick(0.0, dice.log(1e-3, 2e-2))
    damping = dice.real(0.05, 0.5) * springs + dice.log(1e-3, 0.05) * one
    rates = np.block([[0 * one, 0.2 * one], [-5 * (springs + ground * one), -damping]])
    return rates, 0.1 * np.vstack([0 * one, one])[:, dice.rng.permutation(count)[:p]]


def _tanks(dice: Dice, n: int, p: int) -> tuple[Array, Array]:
    """A row of leaking tanks, or of rooms that lose heat."""
    rates = -_laplacian(dice.rng.uniform(0.05, 0.4, n - 1)) - dice.log(0.002, 0.03) * np.eye(n)
    return rates, 0.1 * np.eye(n)[:, dice.rng.permutation(n)[:p]]


def _plant(dice: Dice, n: int, kind: str, unstable: bool) -> Plant:
    n += kind == "masses" and n % 2
    p, q = (dice.whole(1 + n // 10, min(n, 2 + n // 4)) for _ in range(2))
    if kind == "masses":
        rates, drive = _masses(dice, n // 2, p, unstable)
        C = np.eye(n)[dice.rng.permutation(n // 2)[:q]]
    else:
        rates, drive = _tanks(dice, n, p) if kind == "tanks" else _modes(dice, n, p, unstable)
        C = np.eye(n)[dice.rng.permutation(n)[:q]]
    if dice.chance(0.25):
        C = np.eye(n)
    held = expm(np.vstack([np.hstack([rates, drive]), np.zeros((len(drive.T), n + len(drive.T)))]))
    A, B = held[:n, :n], held[:n, n:]
    W = np.diag(dice.rng.uniform(0.3, 1.5, n) ** 2)
    if dice.chance(0.25):  # disturbances enter with the inputs
        W = 100 * B @ B.T + dice.pick(0, 1e-3) * W
    V = np.diag((dice.log(0.3, 6) * dice.rng.uniform(0.5, 1.5, len(C))) ** 2)
    P0 = dice.log(0.3, 4) ** 2 * np.eye(n)
    return Plant(A, B, C, W, V, P0, np.zeros(n), [f"x{i + 1}" for i in range(n)])


def _steer(A: Array, B: Array, error: Array, steps: int, running: float) -> Array:
    """The inputs that take an error to about zero with little energy."""
    one, gains, inputs = np.eye(len(A)), [], []
    cost = 1e3 * one
    for _ in range(steps):
        gain = -np.linalg.solve(np.eye(len(B.T)) + B.T @ cost @ B, B.T @ cost @ A)
        cost = running * one + gain.T @ gain + (A + B @ gain).T @ cost @ (A + B @ gain)
        gains.append(gain)
    for gain in reversed(gains):
        inputs.append(gain @ error)
        error = A @ error + B @ inputs[-1]
    return np.array(inputs)


def _transfer(dice: Dice, plant: Plant, steps: int, smooth: bool) -> Array:
    """Inputs from rest at the origin to another equilibrium; if `smooth`, with small changes."""
    A, B = plant.A, plant.B
    n, p = B.shape
    equilibria = null_space(np.hstack([A - np.eye(n), B]))
    target = equilibria @ dice.rng.normal(size=len(equilibria.T))
    if not smooth:
        return np.asarray(target[n:] + _steer(A, B, -target[:n], steps, 0))
    with_input = np.block([[A, B], [np.zeros((p, n)), np.eye(p)]])
    return np.cumsum(_steer(with_input, np.vstack([B, np.eye(p)]), -target, steps, 0), axis=0)


def _pulses(dice: Dice, steps: int, p: int, ramp: int) -> Array:
    """Inputs that are full on and then low, as in a fast plan for a plant that only heats."""
    columns = [
        np.where(np.arange(steps) < dice.real(0.4, 1) * steps, 1, dice.pick(0, 0.2))
        for _ in range(p)
    ]
    return np.array([np.convolve(c, np.ones(ramp) / ramp)[:steps] for c in columns]).T


def _steps(dice: Dice, plant: Plant) -> int:
    """A length of plan over which no mode grows more than 10,000-fold."""
    growth = np.log(np.abs(np.linalg.eigvals(plant.A)).max())
    return int(min(dice.log(20, 150), 9.2 / max(growth, 1e-9)))


def _closed(dice: Dice, plant: Plant, start: Array, inputs: Array) -> Loop:
    """Track a plan, with so much noise that it travels tens or hundreds of deviations."""
    n, p = plant.B.shape
    gain = lqr(plant.A, plant.B, np.eye(n), dice.log(0.3, 30) * np.eye(p))
    loop = track(plant, start, inputs, gain)
    travel = np.abs(loop.means[-1] - loop.means[0]) / loop.deviations.max(axis=0)
    if loop.deviations.max() > 100 or not travel.max() > 1e-9:  # all but unreachable or unseen
        raise Redraw
    return loop.with_noise(travel.max() / dice.log(20, 300))


def _some(dice: Dice, axes: list[int]) -> list[int]:
    count = dice.pick(len(axes), dice.whole(1, len(axes)), dice.whole(1, min(3, len(axes))))
    return sorted(dice.rng.permutation(axes)[:count].tolist())


def _envelope(dice: Dice, loop: Loop, axes: list[int]) -> Box:
    """A box that just holds the whole plan, with some sides left open."""
    box = loop.around(_some(dice, axes), slice(None), dice.margin)
    side = dice.rng.integers(5, size=len(box.axes))
    return Box(
        box.axes, np.where(side == 0, -np.inf, box.low), np.where(side == 1, np.inf, box.high)
    )


def _reach(dice: Dice, loop: Loop, limits: Limits, axes: list[int]) -> Task:
    travel = (np.abs(loop.means[-1] - loop.means[0]) / loop.deviations[-1])[axes]
    if travel.max() < 15:
        raise Redraw
    goal = region(dice, loop, sorted({axes[travel.argmax()], *_some(dice, axes)}), loop.steps)
    stay = [_envelope(dice, loop, axes)] if dice.chance(0.75) else []
    return Task(loop, limits, deadline(dice, loop), goal, stay)


def _safety(dice: Dice, plant: Plant) -> Task:
    """Recover from an upset, within limits that the plant would break if left alone."""
    steps, start = _steps(dice, plant), dice.rng.normal(size=len(plant.A))
    loop = _closed(dice, plant, start, _steer(plant.A, plant.B, start, steps, dice.log(0.03, 3)))
    axes = list(range(len(start)))
    stay = [_envelope(dice, loop, axes)]
    if dice.chance(0.5):
        settled = int(steps * dice.real(0.3, 0.8))
        box = loop.around(_some(dice, axes), slice(settled, None), dice.margin)
        stay.append(replace(box, first=settled))
    task = Task(loop, tight_limits(loop, dice.margin, dice.chance(0.6)), steps, stay=stay)
    alone = track(loop.plant, start, 0 * loop.inputs, 0 * loop.gain)
    free = Limits(task.limits.lower - np.inf, task.limits.upper + np.inf)
    if replace(task, loop=alone, limits=free).risk() < 1:
        raise Redraw
    return task


def open_task(dice: Dice) -> Task:
    n = dice.pick(2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 8, 10, 12, 16, 22, 30)
    plant = _plant(dice, n, dice.pick("modes", "modes", "masses", "tanks"), dice.chance(0.4))
    if dice.chance(0.2):
        return _safety(dice, plant)
    inputs = _transfer(dice, plant, _steps(dice, plant), smooth=False)
    loop = _closed(dice, plant, np.zeros(len(plant.A)), inputs)
    limits = tight_limits(loop, dice.margin, dice.chance(0.6))
    return _reach(dice, loop, limits, list(range(len(plant.A))))


def output_task(dice: Dice) -> Task:
    """A transfer whose goal and limits are on sums of states."""
    plant = _plant(dice, dice.pick(2, 3, 4, 6), dice.pick("modes", "masses"), dice.chance(0.3))
    n = len(plant.A)
    rows = dice.rng.normal(size=(dice.whole(2, n + 1), n))
    plant = replace(plant, outputs={f"z{i + 1}": row for i, row in enumerate(rows)})
    loop = _closed(dice, plant, np.zeros(n), _transfer(dice, plant, _steps(dice, plant), False))
    limits = tight_limits(loop, dice.margin, dice.chance(0.6))
    return _reach(dice, loop, limits, list(range(n, n + len(rows))))


def limited_task(dice: Dice) -> Task:
    one_sided, rated = dice.pick((True, False), (False, True), (True, True))
    kind = dice.pick("modes", "masses", "tanks")
    plant = _plant(dice, dice.pick(2, 2, 3, 3, 4, 4, 6, 8), kind, dice.chance(0.3))
    (n, p), steps = plant.B.shape, _steps(dice, plant)
    heating = kind == "tanks" and one_sided
    if heating:
        inputs = _pulses(dice, steps, p, dice.whole(4, steps // 3) if rated else 1)
    else:
        inputs = _transfer(dice, plant, steps, smooth=rated)
    loop = _closed(dice, plant, np.zeros(n), inputs)
    limits = tight_limits(loop, dice.margin, symmetric=not one_sided)
    lower, upper, before = np.minimum(limits.lower, 0), np.maximum(limits.upper, 0), np.zeros(p)
    if one_sided:
        # Count each input from its lower limit. Tanks then start empty; others carry a load.
        load = plant.offset if heating else plant.B @ lower
        loaded = replace(loop.plant, offset=load)
        loop = track(loaded, np.zeros(n), loop.inputs - lower, loop.gain)
        upper = upper - lower + dice.pick(0, 0, np.inf)
        lower, before = np.zeros(p), before - lower
    limits = Limits(lower, upper)
    if rated:
        changes = np.abs(np.diff(loop.inputs, axis=0, prepend=before[None]))
        rate = (changes + dice.margin * loop.change_deviations).max(axis=0)
        limits = Limits(lower, upper, rate, before)
    return _reach(dice, loop, limits, list(range(n)))


def rod_task(n: int) -> Task:
    """Heat a rod of `n` segments evenly, with five heaters, or one for every eight segments."""
    if n < 5:
        raise ValueError("a rod needs at least 5 states")
    one = np.eye(n)
    C = one[np.round(np.linspace(2, n - 3, max(5, -(-n // 8)))).astype(int)]
    A, B, p = 0.998 * one - _laplacian(np.full(n - 1, 0.4)), 0.3 * C.T, len(C)
    names, axes = [f"T{i}" for i in range(n)], list(range(n))
    plant = Plant(A, B, C, 1e-3 * one, 1e-3 * np.eye(p), 1e-3 * one, np.zeros(n), names)
    state, inputs = np.zeros(n), list[Array]()
    setpoint = 4.76 + 0.073 * n / p  # hotter where the heaters are further apart
    while state.mean() < 4.97 and len(inputs) < 300:
        inputs.append(np.clip(1.5 * (setpoint - C @ state), 0.08, 0.9))
        state = A @ state + B @ inputs[-1]
    loop = track(plant, np.zeros(n), np.array(inputs), lqr(A, B, one, 100 * np.eye(p)))
    goal = Box(axes, np.full(n, 4.5), np.full(n, 5.5))
    stay = Box(axes, np.full(n, -np.inf), np.full(n, 6.0))
    return Task(loop, Limits(np.zeros(p), np.ones(p)), 300, goal, [stay])
