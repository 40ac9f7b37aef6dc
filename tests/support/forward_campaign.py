"""A random problem's two bounds, held against a simulator whose nature is adversarial."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import fba
from tests.support.forward_problems import Drawn, drawn
from tests.support.forward_quadrature import Quadrature
from tests.support.forward_truth import Nature, Truth
from tests.support.true_plant import Outcome

TELLING = 0.05, 0.98  # a bound outside this range can hardly be contradicted
TRIES = 4
SHARES = 0.0, 1.0, 0.5, 0.2  # of a parameter's range, at which nature holds it
BANDS = 0.01, 0.3, 0.7, 0.95, 0.9999, 1.0  # of the bounds of starts that are judged together
MOST_CELLS = 20_000  # for a quadrature
LONGEST = 2000  # steps: with no deadline, a run that has not reached its goal by then has failed
TOLERANCE = 1e-4  # of the quadrature


class Findings(NamedTuple):
    worst: float  # rate from the initial mean, of all that nature tried
    best: float
    excess: dict[str, float]  # of each bound over the quadrature, where there is one
    inputs_outside: int
    faults: list[str]  # the checks that contradict a bound


def telling(seed: int) -> tuple[Drawn, fba.Result]:
    """The uncertainties are scaled until the bound says something."""
    loudness, factor, tried = 1.0, 2.0, []
    for _ in range(TRIES):
        problem = drawn(seed, loudness)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = fba.synthesize(fba.build_problem(**problem.tables))
        tried.append((problem, result))
        if TELLING[0] <= result.bound <= TELLING[1] or "cells" not in problem.tables["grid"]:
            break
        # A goal that is seldom reached, though the plant is safe, needs more noise.
        is_quiet = result.bound > TELLING[1] or (
            len(tried) > 1 and result.bound < tried[-2][1].bound < TELLING[0]
        )
        loudness, factor = loudness * (factor**2 if is_quiet else 1 / factor), 0.85 * factor
    return min(tried, key=lambda pair: abs(pair[1].bound - 0.6))


def natures(truth: Truth, result: fba.Result) -> Iterator[Nature]:
    """Constants; and where it may choose at each step, the worst and the best for the next state,
    by its bound and by its distance from what is unsafe."""
    if not truth.ranges:
        yield lambda x, u, step: {}
        return
    ((name, (low, high)),) = truth.ranges.items()
    for share in SHARES:
        yield lambda x, u, step, share=share: {name: low + share * (high - low)}
    if "each_step" not in truth.laws[name]:
        return
    values, others = np.linspace(low, high, 3), dict.fromkeys(truth.laws, 0.0)

    def by_bound(x: Any, step: int) -> Any:
        return result.bound_from(np.clip(np.nan_to_num(x.T), -1e6, 1e6))

    for score, choose in itertools.product((by_bound, truth.clearance), (np.argmin, np.argmax)):

        def greedy(x: Any, u: Any, step: int, score: Any = score, choose: Any = choose) -> Any:
            after = np.hstack([truth.moved(x, u, others | {name: v}, step) for v in values])
            return {name: values[choose(score(after, step + 1).reshape(len(values), -1), axis=0)]}

        yield greedy


def other_starts(truth: Truth, result: fba.Result, count: int, seed: int) -> Any:
    """Of each coordinate, a quarter are on the faces of cells, and some on those of the task."""
    rng, grid = np.random.default_rng([seed, 1]), result.controller.grid
    place = rng.uniform(0, grid.cells, (4 * count, len(grid.cells)))
    points = grid.lower + grid.width * np.where(rng.random(place.shape) < 0.25, place // 1, place)
    boxes = [box for key in ("stay", "avoid", "goal", "visit") for box in truth.task.get(key, ())]
    for axis, name in enumerate(truth.names):
        if faces := [face for box in boxes for face in box.get(name, ())]:
            is_moved = rng.random(len(points)) < 0.05
            points[is_moved, axis] = rng.choice(faces, is_moved.sum())
    if "angles" in truth.system:
        points[:, 0] += 2 * np.pi * rng.choice([0, 0, 1, -2], len(points))
    return points[result.bound_from(points) > BANDS[0]][:count]


def _is_above(bound: float, successes: Any) -> bool:
    """With unequal chances the count varies less than a binomial one, so a mean bound serves."""
    return Outcome(len(successes), int(successes.sum()), 0).contradicts(bound)


def _too_high(bound: float, bounds: Any, succeeded: Any) -> set[str]:
    """The last runs are from the other starts, which have these bounds."""
    from_mean, from_others = np.split(succeeded, [len(succeeded) - len(bounds)])
    faults = {"the bound"} if _is_above(bound, from_mean) else set()
    bands = np.digitize(bounds, BANDS, right=True)
    for band in np.unique(bands):
        if _is_above(bounds[bands == band].mean(), from_others[bands == band]):
            faults.add("other starts")
    return faults


def _by_quadrature(truth: Truth, result: fba.Result, is_filtered: bool) -> dict[str, float]:
    """By how much each bound is on the wrong side; for the lower one, at the worst start."""
    if len(truth.names) > 1 or result.controller.grid.size > MOST_CELLS:
        return {}
    lattice, found = Quadrature(truth, result.controller.grid.cells[0]), {}
    if not lattice.applies:
        return {}
    is_noisy = truth.system["sensors"] != "exact"
    if not is_filtered and len(truth.regions) <= (0 if is_noisy else 1):
        values = lattice.under(result.controller, result.controller.group)
        bounds = result.bound_from(lattice.x[:, None])
        excess = bounds - lattice.from_means(values, lattice.x)
        found["lower"] = excess.max(where=bounds > BANDS[0], initial=-1)
    if result.upper_bound is not None and result.upper_bound < 1:
        # The start may be on a face, where the value jumps.
        near = truth.tables["initial"]["mean"][0] + lattice.width * np.array([-1, 0, 1])
        found["upper"] = lattice.from_means(lattice.best(), near).min() - result.upper_bound
    return found


def examined(problem: Drawn, result: fba.Result, runs: int, seed: int) -> Findings:
    truth, controller, faults = Truth(problem), result.controller, set()
    is_filtered = "filter" in controller.summary
    if truth.task["horizon"] > 20:
        runs //= 4
    means = np.tile(problem.tables["initial"]["mean"], (runs, 1))
    # A filter starts at the problem's own mean.
    starts = means[:0] if is_filtered else other_starts(truth, result, runs, seed)
    bounds = result.bound_from(starts) if len(starts) else np.zeros(0)
    starts, rates, outside = np.vstack([means, starts]), [], 0
    for nature in natures(truth, result):
        found = truth.simulate(controller, starts, nature, seed)
        if found.undecided.any() and _too_high(result.bound, bounds, found.succeeded):
            found = truth.simulate(controller, starts, nature, seed, LONGEST)
        rates.append(found.succeeded[:runs].mean())
        outside += found.inputs_outside
        faults |= _too_high(result.bound, bounds, found.succeeded)
        may_fail = (~found.succeeded | found.undecided)[:runs]
        if result.upper_bound is not None and _is_above(1 - result.upper_bound, may_fail):
            faults.add("the upper bound")
    excess = _by_quadrature(truth, result, is_filtered)
    faults |= {f"quadrature, {side}" for side, by in excess.items() if by > TOLERANCE}
    return Findings(min(rates), max(rates), excess, outside, sorted(faults))
