"""The parts of one step, against brute force and closed forms."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import ndtr

from fba.grid.forward.cells import Cells
from fba.grid.forward.enclosure import images
from fba.grid.forward.images import FAILED, Mapped, images_of, window_about
from fba.grid.forward.kernels import worst_means
from fba.grid.forward.maxima import MOST_SHAPES, few_shapes
from fba.grid.forward.model import Model
from fba.grid.forward.noise import gaussian_noises, scatter_of
from fba.grid.forward.spread import spread_by, spreads_onto
from fba.plant.graph import Graph
from fba.problem.grid import Grid
from fba.reading.expressions import FUNCTIONS, parse
from tests.support.forward import line


def cells_on(counts, angles=()):
    upper = np.array([2 * np.pi if axis in angles else 3.0 for axis in range(len(counts))])
    return Cells(Grid(0 * upper, upper, counts), angles)


def expressions(*texts, names="xyu"):
    graph = Graph()
    return graph, [
        parse("", t, graph, lambda name: graph.variable(names.index(name))) for t in texts
    ]


def scattered(factor, cells, remainder=0.0):
    noises, error = gaussian_noises(np.array(factor, float), cells)
    return scatter_of(noises, cells, np.full(cells.n, remainder), error, 0.5)


@pytest.mark.parametrize("angles", [(), (0,), (1, 2)])
def test_spreads_are_their_definition(angles):
    rng, cells = np.random.default_rng(0), cells_on((5, 4, 6), angles)
    moves = scattered([[0.2, 0, 0], [0.15, 0.1, 0], [0, 0, 0]], cells, remainder=0.2).moves
    values, window = rng.random(cells.grid.cells), window_about(cells, np.array([2, 1, 1]))
    known = {}

    def by_definition(cell, count):
        if not count:
            at = np.where(cells.is_angle, np.mod(cell, values.shape), cell)
            return values[tuple(at)] if ((at >= 0) & (at < values.shape)).all() else 1.0
        if (key := (*cell, count)) not in known:
            offsets, chances, widths = moves[count - 1]
            boxes = (cell + offset + np.array(list(np.ndindex(*widths))) for offset in offsets)
            worst = [max(by_definition(other, count - 1) for other in box) for box in boxes]
            known[key] = chances @ worst + 1 - chances.sum()
        return known[key]

    found = spread_by(spreads_onto(window, cells, moves), values.ravel(), np.ones((3, 2)))
    for place in rng.choice(window.size, 4):
        cell = np.add(np.unravel_index(place, window.shape), window.first)
        assert 0 <= found[place] - by_definition(cell, len(moves)) < 1e-12


def test_a_spread_is_the_gaussian_tail_from_the_worse_end_of_each_cell():
    cells = cells_on((30,))
    spreads = spreads_onto(cells.window, cells, scattered([[0.25]], cells).moves)
    found = spread_by(spreads, (np.arange(30) >= 20).astype(float), np.array([[0.0, 1.0]]))
    exact = ndtr((cells.grid.lines(0)[1:] - 2) / 0.25)
    assert (found >= exact).all() and (found < exact + 1e-9).all()


@pytest.mark.parametrize(
    "text",
    [
        "x * x - x * y + u",
        "sin(3 * x) * y - abs(y - x)",
        "min(x, max(y, u)) - x",
        "x + sign(y - x) + floor(2 * y)",
        "atan2(y - 1, x - 1.5) + x",
        "sqrt(abs(x - y)) - tanh(5 * y)",
        " + ".join(f"sin({k} * x * y) * cos(x - u / {k})" for k in range(1, 14)),  # shares slopes
    ],
)
def test_an_image_holds_every_sampled_point(text):
    rng, (graph, roots) = np.random.default_rng(0), expressions(text)
    ranges = [(low[None], high[None]) for low, high in cells_on((11, 13)).ranges(np.zeros(2))]
    ranges.append((np.reshape([-1, 0.5], (2, 1, 1)), np.reshape([-0.8, 0.5], (2, 1, 1))))
    ((low, high),) = images(graph, roots, dict(enumerate(ranges)))
    for _ in range(60):
        points = [np.clip(a + (b - a) * rng.uniform(-0.5, 1.5), a, b) for a, b in ranges]
        (values,) = graph.evaluate(roots, points)
        assert ((low <= values) & (values <= high)).all()


@pytest.mark.parametrize("name", [*"+-*/^", *FUNCTIONS])
def test_an_image_holds_every_sampled_point_of_each_operation(name):
    """Each variable is used again, so that the mean-value form is the tighter in many boxes."""
    call = f"{name}(x)" if FUNCTIONS.get(name) == 1 else f"{name}(x, y)"
    call = call if name in FUNCTIONS else f"(x {name} y)"
    rng, (graph, roots) = (
        np.random.default_rng(0),
        expressions(f"{call} + x * u - u * x - (x + y) / 2"),
    )
    centres, radii = rng.normal(size=(3, 2000)), 10 ** rng.uniform(-4, 0.3, (3, 2000))
    lower, upper = centres - radii, centres + radii
    ((low, high),) = images(graph, roots, dict(enumerate(zip(lower, upper, strict=True))))
    points = np.clip(centres + radii * rng.uniform(-2, 2, (100, 3, 2000)), lower, upper)
    (values,) = graph.evaluate(roots, list(points.swapaxes(0, 1)))
    assert (((low <= values) & (values <= high)) | np.isnan(low)).all()
    assert (high - low < 1.1 * np.ptp(values, axis=0)).mean() > 0.1


def test_the_mean_value_form_cancels_what_plain_intervals_add_up():
    graph, roots = expressions("x - x * (1 - 0.001 * y)")
    ((low, high),) = images(graph, roots, dict.fromkeys((0, 1), (np.array(1.0), np.array(1.1))))
    assert 0.00098 < low <= 0.001 and 0.00121 <= high < 0.00122


def test_each_look_up_covers_where_its_cell_can_go():
    rng, cells = np.random.default_rng(1), cells_on((40, 30), angles=(0,))
    graph, roots = expressions("x + y * y * u + 7", "y + 0.5 * sin(x * y) * u")
    inputs, margin = np.array([[-1.0], [0.3]]), 2 * cells.fuzz
    window = window_about(cells, np.array([0, 1]))
    found = images_of(
        Mapped(graph, [roots], [{}], -margin, margin), cells, (inputs, inputs), window
    )
    assert len(found.maxima.shapes) == MOST_SHAPES + 1
    values = rng.random(cells.grid.size)
    tables = np.ones(1 + found.size)
    rows = tables[1:].reshape(-1, window.size)
    spreads = spreads_onto(window, cells, scattered(np.zeros((2, 2)), cells).moves)
    rows[0] = spread_by(spreads, values, np.ones((2, 2)))
    found.maxima.fill(rows)
    assert (tables[found.places] < 0.9).mean() > 0.1 and (found.places == FAILED).any()
    for index, (u,) in enumerate(inputs):
        points = rng.uniform(cells.grid.lower, cells.grid.upper, (20_000, 2))
        moved = np.column_stack(graph.evaluate(roots, [*points.T, u]))
        reached = np.where(cells.contains(moved), values[cells.locate(moved)], 1)
        assert (tables[found.places[index, 0, cells.locate(points)]] >= reached).all()


def test_merged_shapes_cover_the_given_ones_and_keep_the_common_ones():
    shapes = np.array(list(itertools.product(range(1, 8), repeat=3)))
    counts = np.where((shapes == [2, 3, 2]).all(axis=1), 10**9, 1)
    kept, covering = few_shapes(shapes, counts)
    assert len(kept) <= MOST_SHAPES + 1 and (kept[0] == 1).all()
    assert (kept[covering] >= shapes).all() and (kept[covering[counts.argmax()]] == [2, 3, 2]).all()


def test_the_worst_mean_is_that_of_a_linear_programme():
    rng, found = np.random.default_rng(2), np.empty(5)
    risks, most = rng.random((4, 5)), rng.uniform(0.25, 0.7, (4, 5))
    worst_means(risks, most, 0.99, 0, 5, found)
    for value, risk, limit in zip(found, risks.T, most.T, strict=True):
        bounds = [(0, high) for high in limit]
        assert value == pytest.approx(
            -linprog(-risk, A_eq=[[1] * 4], b_eq=[0.99], bounds=bounds).fun
        )


@pytest.mark.parametrize("side", [1, -1])
def test_each_zone_bounds_the_sampled_chance_of_a_half_line(side):
    """The step stretches the noise at one end of the grid, and shrinks it at the other."""
    keys = {"time": "continuous", "sample_period": 0.5, "process_covariance": 0.002}
    problem = line("0.4 * x^2 - 1", cells=3000, method={"group": 1, "substeps": 2}, **keys)
    model, rng = Model(problem), np.random.default_rng(0)
    transition, grid = model.transition(0, 0), model.grid
    assert len(transition.outcomes) > 2
    tables, centres = np.zeros(transition.size), grid.centre(np.arange(grid.size))
    for edge in (-1.5, -0.5, 0.5, 1.5):
        is_beyond = side * centres[:, 0] > side * edge
        transition.fill(tables, is_beyond.astype(float), model.failing_outside)
        bounds = transition.under(tables, np.zeros(grid.size, int))
        for cell in np.flatnonzero((bounds > 0.005) & (bounds < 0.99))[::10]:
            starts = np.tile(centres[cell], (4000, 1))
            after = model.problem.plant.advance(starts, np.zeros((4000, 0)), 0, rng)
            rate = (is_beyond[grid.locate(after)] | ~grid.contains(after)).mean()
            assert rate <= bounds[cell] + 4 * (bounds[cell] / 4000) ** 0.5
