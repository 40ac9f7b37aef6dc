"""The paper's error margins."""

import numpy as np
from scipy.special import ndtr, ndtri

from fba.arrays import Floats


def margin(deviations: Floats, confidence: float) -> float:
    """An eps with P(|error_i| <= eps for every i) >= confidence, for a centred Gaussian error.

    By Sidak's inequality the product of the marginals is a lower bound, whatever the correlation.
    """
    deviations = deviations[deviations > 0]
    if not len(deviations):
        return 0.0
    low, high = 0.0, -deviations.max() * ndtri((1 - confidence) / (4 * len(deviations)))
    for _ in range(45):  # `high` always meets the confidence, so the result errs on the wide side
        middle = (low + high) / 2
        enough = np.prod(1 - 2 * ndtr(-middle / deviations)) >= confidence
        low, high = (low, middle) if enough else (middle, high)
    return float(high)
