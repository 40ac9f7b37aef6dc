"""The distributions of parameters, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from fba.plant.distributions import Random


@pytest.mark.parametrize(
    ("kind", "numbers", "known"),
    [
        ("normal", (1, 2), stats.norm(1, 2)),
        ("uniform", (-1, 3), stats.uniform(-1, 4)),
        *(("triangular", (-1, at, 3), stats.triang((at + 1) / 4, -1, 4)) for at in (-1, 0, 3)),
    ],
)
def test_a_continuous_distribution(kind, numbers, known):
    parameter, x, p = Random("w", kind, numbers, True), np.linspace(-3, 5, 33), np.linspace(0, 1, 9)
    assert np.allclose([parameter.mean, parameter.deviation], [known.mean(), known.std()])
    assert parameter.support == known.support()
    assert np.allclose(parameter.cdf(x), known.cdf(x), rtol=0, atol=1e-14)
    assert np.allclose(parameter.quantile(p), known.ppf(p))
    assert stats.kstest(parameter.draw(2000, np.random.default_rng(0)), known.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("kind", "numbers"), [("normal", (2, 0)), ("uniform", (2, 2)), ("triangular", (2, 2, 2))]
)
def test_one_with_no_width_is_a_constant(kind, numbers):
    parameter = Random("w", kind, numbers, True)
    assert parameter.cdf(np.array([1.9, 2, 2.1])).tolist() == [0, 1, 1]
    assert parameter.quantile(np.array([0, 0.5, 1])).tolist() == [2, 2, 2]


def test_a_choice_samples_and_a_range():
    rng = np.random.default_rng(0)
    choice = Random("w", "choice", (5, 0.1, 9, 0, 1, 0.7, 5, 0.2), True)
    assert np.allclose(choice.outcomes, [[1, 5], [0.7, 0.3]])
    assert np.allclose([choice.mean, choice.deviation, *choice.support], [2.2, 4 * 0.21**0.5, 1, 5])
    assert (choice.draw(9000, rng) == 5).mean() == pytest.approx(0.3, abs=0.02)
    samples = Random("w", "samples", (3, 1, 2), True)
    assert samples.samples.tolist() == np.unique(samples.draw(99, rng)).tolist() == [1, 2, 3]
    drawn = Random("w", "within", (1, 2), False).draw(9000, rng)
    assert np.allclose([(drawn == 1).mean(), (drawn == 2).mean()], 1 / 3, atol=0.02)
