"""A first plan for a nonlinear plant, by iterative LQR from several guesses.

It minimises the sum of -log Phi(z) over the half-spaces, and a little effort. Here z is the room
beyond a margin, in units that shrink from round to round. Every path obeys the true equations.
"""

from collections.abc import Iterator

import numpy as np

from fba.arrays import Floats
from fba.runtime import check_deadline
from fba.tube.optimiser import kernels, settings
from fba.tube.optimiser.constraints import INPUTS, HalfSpaces, constraints_of
from fba.tube.optimiser.curves import LENGTHS
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.separators import separate
from fba.tube.optimiser.timing import Timing

PASSES = 3  # of Riccati's recursion, that take as long as one iteration


def shoot(
    model: Model, guide: Floats, timing: Timing, obstacles: bool
) -> tuple[Floats, float, int]:
    """The path, its shortfall and the work, as for `corridor.fit`. A guide that has inputs is an
    earlier plan, and is the only guess."""
    shooting, best, least = _Shooting(model, timing, obstacles), None, np.inf
    for guess in shooting.guesses(guide):
        path, shortfall = shooting.settled(guess, rival=least)
        if best is None or shortfall < least:
            best, least = path, shortfall
        if least < 1 + 0.05 * timing.steps or (guide.shape[1] > model.m and least < np.inf):
            break
    assert best is not None
    return best, least, PASSES * shooting.iterations


class _Shooting:
    def __init__(self, model: Model, timing: Timing, obstacles: bool) -> None:
        assert model.curve
        self.model, self.curve, self.T, self.iterations = model, model.curve, timing.steps, 0
        self._obstacles = obstacles and bool(model.problem.task.avoid)
        self._fixed = constraints_of(model, timing.chances(model), self.T)
        least = model.least_covariances(self.T)
        most = np.minimum(1, 0.01 * model.scale / np.sqrt(np.diagonal(least, 0, 1, 2)))
        self._least = np.nan_to_num(least * most[:, None] * most[..., None])
        self._effort = np.append(np.zeros(model.n), 0.3 / model.scale[model.n :] ** 2)
        self._damping = 1.0

    def guesses(self, guide: Floats) -> Iterator[Floats]:
        """Along the guide, at rest, and swinging to and fro."""
        model, T, n = self.model, self.T, self.model.n
        if guide.shape[1] > model.m:
            yield self._stepped(guide, self._rows(guide, 0.03), must_move=True)[0]
        rng, rest = np.random.default_rng(0), np.tile(model.rest, (T + 1, 1))
        stirred = rest.copy()
        stirred[:, n:] += 0.02 * model.scale[n:] * rng.uniform(-1, 1, len(model.scale) - n)
        yield self._tracking(stirred, guide)
        yield self._run(rest)
        own = np.angle(np.linalg.eigvals(model.AB[0, :, :n])) * (T + 1) / (2 * np.pi)
        limits, turn = model.problem.input, 2 * np.pi * np.arange(T + 1)[:, None] / (T + 1)
        for index, cycles in enumerate([*np.sort(own[own > 0.7])[:1].repeat(2), 0.5, 1, 2, 3.5]):
            phases = np.pi * index + np.append(0, rng.uniform(0, 6, len(limits.lower) - 1))
            swing = 0.7 * model.scale[n:] * np.tanh(3 * np.sin(cycles * turn + phases))
            yield self._run(np.hstack([rest[:, :n], limits.window.mean(axis=0) + swing]))

    def _run(self, path: Floats) -> Floats:
        """Its inputs, without feedback."""
        k = 0 * path[:, self.model.n :]
        return np.array(self.curve.follow(path, np.zeros((*k.shape, self.model.n)), k)[0])

    def _tracking(self, rest: Floats, guide: Floats) -> Floats:
        """Follow the guide over an ever longer horizon, so that an unstable plant never runs far
        without feedback, and a heading turns as the route does."""
        (weights, target), path = self._target(guide), rest[:1]
        rows, self._damping = self._rows(rest, 0.05, obstacles=False), 1.0
        for end in np.unique(np.linspace(0, self.T, 13).round().astype(int))[1:]:
            path = np.vstack([path, np.tile(path[max(len(path) - 2, 0)], (end + 1 - len(path), 1))])
            near = rows.steps <= end
            own = HalfSpaces(
                rows.steps[near], rows.normals[near], rows.limits[near], rows.chain[near]
            )
            for count in range(4):
                path = self._stepped(path, own, not count, (weights, target[: end + 1]))[0]
        return path

    def _target(self, guide: Floats) -> tuple[Floats, Floats]:
        """Weights and values: the guide on the map's coordinates, and a way into each later box
        of `stay`. An output that is no sum of states is not a place, and has no route."""
        model, task, m = self.model, self.model.problem.task, self.model.m
        is_place, target = task.lift.any(axis=1), np.tile(model.rest, (self.T + 1, 1))
        tracked = np.array(task.avoid.bounded.any(axis=0) & is_place)
        tracked |= (task.goal + task.visit).bounded.any(axis=0)
        target[:, :m] = guide[:, :m]
        lower, upper = np.array([task.stay.at(t).common for t in range(self.T + 1)]).swapaxes(0, 1)
        inset = np.minimum((upper - lower) / 2, 0.2 * model.scale[:m])
        inside = np.clip(target[:, :m], lower + inset, upper - inset)
        needed = (target[:, :m] < lower) | (target[:, :m] > upper)
        needed |= ~is_place & np.isfinite(upper - lower)
        needed[0], inside[0] = True, target[0, :m]
        for axis in np.flatnonzero(needed[1:].any(axis=0) & ~tracked):
            steps, tracked[axis] = np.flatnonzero(needed[:, axis]), True
            target[:, axis] = np.interp(range(self.T + 1), steps, inside[steps, axis])
        tracked &= model.authority[-1, :m] > 0
        return np.pad(tracked, (0, len(model.scale) - m)) / (0.1 * model.scale) ** 2, target

    def settled(self, path: Floats, rival: float) -> tuple[Floats, float]:
        self._damping, shortfall = 1.0, np.inf
        for smoothing in (0.1, 0.03, 0.01, 0.002):
            if not (np.abs(path) < 1e30).all():
                return np.tile(self.model.rest, (self.T + 1, 1)), np.inf
            idle = 0
            for count in range(settings.SHOOTING_STEPS):
                if not count or (self._obstacles and count % 3 == 0):
                    rows = self._rows(path, smoothing)
                path, before, after = self._stepped(path, rows)
                if (idle := idle + 1 if not after < 0.99 * before - 0.02 else 0) >= 2:
                    break
            shortfall = float((np.minimum(self._rows(path, None).room(path), 0) ** 2).sum())
            coarse = float((np.minimum(rows.room(path), 0) ** 2).sum())
            if shortfall < settings.FITS or coarse > rival:
                break
        return path, shortfall

    def _rows(self, path: Floats, smoothing: float | None, obstacles: bool = True) -> HalfSpaces:
        """With their margins. Given a `smoothing` of each scale for a unit, their room is z."""
        model, constraints = self.model, self._fixed
        if self._obstacles and obstacles:
            found = separate(model.problem.task.avoid, path[:, : model.m], self._least, 0.0)
            constraints = constraints.with_obstacles(found, self.T)
        rows = constraints.with_margins(self._least, settings.SHOOTING_MARGIN)
        if smoothing is None:
            return rows
        units = np.maximum(smoothing * np.linalg.norm(rows.normals * model.scale, axis=1), 1)
        units[constraints.at[INPUTS]] = min(0.2 + 3 * smoothing, 0.5)
        return HalfSpaces(
            rows.steps, rows.normals / units[:, None], rows.limits / units + 1, rows.chain
        )

    def _stepped(
        self,
        path: Floats,
        rows: HalfSpaces,
        must_move: bool = False,
        tracked: tuple[Floats, Floats] | None = None,
    ) -> tuple[Floats, float, float]:
        """One damped Gauss-Newton step, with the objective before and after. A path that breaks the
        dynamics must move, to one that obeys them."""
        check_deadline()
        self.iterations += 1
        model, ones = self.model.about(path, refilter=False), np.ones(len(rows.steps))
        weights, target = tracked or (0 * self._effort, path)
        weights, target = weights + self._effort, np.where(self._effort > 0, model.rest, target)

        def total(own: Floats) -> float:
            return (
                kernels.risk(rows.room(own), ones)
                + float(((own - target) ** 2 @ weights).sum()) / 2
            )

        z = rows.room(path)
        slope, bend = np.empty_like(z), np.empty_like(z)
        kernels.hazard(z, slope, bend)
        Q = np.tile(np.diag(weights + self._damping / model.scale**2), (len(path), 1, 1))
        q, gap = weights * (path - target), np.zeros((len(path), model.n))
        kernels.gather(rows.steps, rows.normals, bend + 0.1 / (1 + z**2), slope, Q, q)
        if must_move:
            moved = np.einsum("tij,tj->ti", model.AB, path) + model.offset
            gap[:-1] = moved[:-1] - path[1:, : model.n]
        paths = self.curve.follow(path, *model.law(Q, q, gap))
        before, totals = total(path), np.nan_to_num([total(own) for own in paths], nan=np.inf)
        best = int(totals.argmin())
        is_taken = must_move or totals[best] < before
        length = LENGTHS[best] if is_taken else 0.01
        self._damping = float(np.clip(self._damping * min(0.3 / length**1.5, 30), 1e-3, 1e7))
        return (paths[best], before, totals[best]) if is_taken else (path, before, before)
