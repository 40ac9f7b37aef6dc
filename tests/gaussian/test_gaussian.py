"""Box probabilities, against SciPy's multivariate CDF, quadrature and sampling."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from fba.belief.margins import margin
from fba.boxes import Boxes
from fba.gaussian import overlay, polygons
from fba.gaussian.box import in_boxes
from fba.gaussian.exact import factor_of
from fba.gaussian.factors import deviations, full_column_rank, independent_blocks, simplified
from fba.gaussian.window import REACH, window_masses


def by_quadrature(factor, low, high):
    """Rank 2: the second normal's interval, integrated over the first."""

    def inner(z):
        ends = np.sort(
            [(low - factor[:, 0] * z) / factor[:, 1], (high - factor[:, 0] * z) / factor[:, 1]],
            axis=0,
        )
        return stats.norm.pdf(z) * np.maximum(
            np.diff(stats.norm.cdf([ends[0].max(), ends[1].min()]))[0], 0
        )

    faces = [
        (*row, limit) for row, *limits in zip(factor, low, high, strict=True) for limit in limits
    ]
    corners = [
        (c * e - b * f) / (a * e - b * d)
        for (a, b, c), (d, e, f) in itertools.combinations(faces, 2)
        if a * e != b * d
    ]
    kinks = sorted({-9, 9, *(z for z in corners if abs(z) < 9)})
    return sum(integrate.quad(inner, a, b, epsabs=1e-15)[0] for a, b in itertools.pairwise(kinks))


def random_edges(rng, factor, inner):
    return [
        np.sort([-REACH, REACH, *rng.uniform(-2.5, 2.5, inner)]) * s for s in deviations(factor)
    ]


def box_of(edges, index):
    return np.array([[lines[i], lines[i + 1]] for lines, i in zip(edges, index, strict=True)]).T


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_rank_two_intervals_contain_the_quadrature_and_are_narrow(dimension, monkeypatch):
    rng = np.random.default_rng(dimension)
    factor = rng.normal(size=(dimension, 2))
    first, second = random_edges(rng, factor, 2), random_edges(rng, factor, 1)
    kinds = [[first[0], second[0]], [first[1], second[1]], *([lines] for lines in second[2:])]
    monkeypatch.setattr(overlay, "MOST_BOXES", 25)  # two batches
    for edges, masses in zip(itertools.product(*kinds), window_masses(factor, kinds), strict=True):
        for index, lower, upper in zip(masses.index, masses.lower, masses.upper, strict=True):
            assert lower <= by_quadrature(factor, *box_of(edges, index)) <= upper < lower + 1e-7
        assert 1 - masses.lower.sum() <= masses.rest < 1e-6


@pytest.mark.parametrize("count", [2, 7, 40])
def test_a_polygons_mass_is_within_its_error_of_the_closed_form(count):
    """Under a rotation of independent normals, each box's mass is a product."""
    rng = np.random.default_rng(count)
    for _ in range(30):
        turn, mean = stats.ortho_group.rvs(2, random_state=rng), rng.normal(size=(1, 2))
        edges = np.sort(rng.uniform(-9, 9, (2, count)))
        _, index, mass = polygons.polygon_masses(turn, list(edges), mean)
        x, y = np.diff(stats.norm.cdf(edges - mean.T))
        assert mass == pytest.approx(x[index[:, 0]] * y[index[:, 1]], abs=polygons.ERROR / 20)


def test_rank_one_is_a_difference_of_normal_cdfs():
    edges = [np.array([-12.0, -1, 3, 12]), np.array([-6.0, 0.25, 6])]
    (masses,) = window_masses(np.array([[2.0], [-1.0]]), [[lines] for lines in edges])
    found = dict(zip(map(tuple, masses.index.tolist()), masses.lower, strict=True))
    shares = np.diff(stats.norm.cdf([-6, -0.5, -0.25, 1.5, 6]))
    expected = dict(zip([(0, 1), (1, 1), (1, 0), (2, 0)], shares, strict=True))
    assert found == pytest.approx(expected, abs=1e-10)
    assert all(found[box] < expected[box] for box in found)


def test_rank_zero_is_a_point():
    (masses,) = window_masses(
        np.zeros((2, 0)), [[np.array([-1, -0.1, 1.0])], [np.array([-1.0, 1])]]
    )
    assert masses.index.tolist() == [[1, 0]]
    assert 1 - 1e-10 < masses.lower[0] < masses.upper[0] == 1


@pytest.mark.parametrize("rank", [3, 4])
def test_numerical_intervals_contain_scipys_cdf_in_every_window(rank):
    rng = np.random.default_rng(rank)
    factor = np.eye(rank) + rng.normal(scale=0.4, size=(rank, rank))
    first, second = random_edges(rng, factor, 1), random_edges(rng, factor, 2)
    kinds = [[first[0], second[0]], *([lines] for lines in first[1:])]
    normal = stats.multivariate_normal(cov=factor @ factor.T, seed=0)
    normal.abseps = 1e-6
    for edges, masses in zip(itertools.product(*kinds), window_masses(factor, kinds), strict=True):
        for index, lower, upper in zip(masses.index, masses.lower, masses.upper, strict=True):
            low, high = box_of(edges, index)
            assert lower - 2e-6 <= normal.cdf(high, lower_limit=low) <= upper + 2e-6
            assert 0 < upper - lower < 0.01
        assert masses.lower.sum() <= 1 <= masses.upper.sum() + masses.rest


@pytest.mark.parametrize("seed", range(12))
def test_bounds_on_a_union_of_overlapping_boxes_contain_the_sampled_rate(seed):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(3, 1 + seed % 3))
    centres = rng.normal(scale=0.6, size=(3, 3))
    boxes = Boxes(centres - 1, np.where(rng.random((3, 3)) < 0.2, np.inf, centres + 1))
    mean = rng.normal(scale=0.5, size=3)
    lower, upper = (b.item() for b in in_boxes(factor, boxes.disjoint(), list(mean[:, None])))
    rate = boxes.contain(mean + rng.normal(size=(200_000, factor.shape[1])) @ factor.T).mean()
    assert lower - 0.005 <= rate <= upper + 0.005
    assert factor.shape[1] == 3 or upper - lower < 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_hoelders_bound_is_above_the_probability_of_a_corner(seed):
    rng = np.random.default_rng(seed)
    factor = np.eye(3) + 0.1 * seed * rng.normal(size=(3, 3))
    corner = rng.uniform(-2, 0, 3)
    box = Boxes(np.full((1, 3), -np.inf), corner[None])
    normal = stats.multivariate_normal(cov=factor @ factor.T, seed=0)
    normal.abseps = 1e-7
    exact = normal.cdf(corner)
    assert exact - 1e-6 <= in_boxes(factor, box, list(np.zeros((3, 1))))[1].item()


@pytest.mark.parametrize("seed", range(5))
def test_the_margin_holds_the_error_with_its_confidence(seed):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(3, 1 + seed % 3))
    errors = rng.normal(size=(200_000, factor.shape[1])) @ factor.T
    assert (np.abs(errors).max(axis=1) <= margin(deviations(factor), 0.95)).mean() >= 0.948


def test_the_margin_of_one_coordinate_is_its_quantile_rounded_up():
    assert 0 <= margin(np.array([2.0, 0.0]), 0.99) - 2 * stats.norm.ppf(0.995) < 1e-9


def test_rank_and_blocks_do_not_depend_on_units():
    root = np.array([[1e6, 0], [0, 1e-6], [2e6, 0], [0, 0]])
    factor, cut = simplified(factor_of(root @ root.T), np.array([1e6, 1e-6, 1e6, 1]))
    assert not cut.any()
    assert full_column_rank(factor).shape == (4, 2)
    assert [block.tolist() for block in independent_blocks([factor])] == [[0, 2], [1], [3]]


@pytest.mark.parametrize("common", [1e14, 9e14])
def test_a_difference_keeps_its_variance_beside_any_common_one(common):
    factor = factor_of(common + np.diag([0.25, 0.125]))
    assert ((factor[0] - factor[1]) ** 2).sum() == pytest.approx(0.375, rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_simplifying_changes_a_factor_by_no_more_than_it_says(seed):
    rng = np.random.default_rng(seed)
    factor = np.kron(np.eye(2), rng.normal(size=(2, 1 + seed % 2)))
    factor = np.hstack([factor, 10.0 ** (-8 - seed) * rng.normal(size=(4, 2))])
    turn = stats.ortho_group.rvs(factor.shape[1], random_state=rng)
    (simple, cut), (again, _) = (simplified(f, np.ones(4)) for f in (factor, factor @ turn))
    assert simple == pytest.approx(again, abs=1e-11)
    moved = np.outer(cut + 1e-14, deviations(factor))
    assert (np.abs(simple @ simple.T - factor @ factor.T) <= moved + moved.T).all()
    assert seed < 6 or len(independent_blocks([simple])) == 2
