"""The probability that one normal variable is beyond its limit while another is not."""

import numpy as np
from scipy.special import ndtr, owens_t

from fba.arrays import Floats

ERROR = 1e-12  # absolute, of the formula in Owen's T; it is added
FAR = 37.0  # deviations; the tail beyond is under 1e-299


def beyond(z: Floats) -> Floats:
    """An upper bound on P(Z >= z), for a standard normal Z."""
    return np.asarray(np.minimum(ndtr(-np.minimum(z, FAR)) * (1 + 1e-12), 1.0))  # rounds up


def crossing(z: Floats, before: Floats, rho: Floats) -> Floats:
    """An upper bound on P(Z >= z and Z' < before), for standard normals with correlation rho.

    With h = z, k = before, Q the normal tail and T Owen's function, that probability is

        (Q(h) - Q(k)) / 2 + T(h, (k - rho h) / (h s)) + T(k, (h - rho k) / (k s)) + [h k < 0] / 2

    where s^2 = 1 - rho^2. `rho` may be off by rounding, and the limits may be infinite.
    """
    # The probability grows as h falls, as k rises and as rho falls (Slepian's inequality). So
    # these keep the formula from dividing by zero, and cover the rounding of rho, erring high.
    h = np.where(np.abs(z) < 1e-30, -1e-30, np.clip(z, -FAR, FAR))
    k = np.where(np.abs(before) < 1e-30, 1e-30, np.clip(before, -FAR, FAR))
    gap = np.clip(1 - rho, 0, 1.99) + 1e-12
    s = np.sqrt(gap * (2 - gap))
    mass = (ndtr(-h) - ndtr(-k)) / 2 + (h * k < 0) / 2
    mass += owens_t(h, (k - h + gap * h) / (h * s)) + owens_t(k, (h - k + gap * k) / (k * s))
    # Near rho = -1 the formula loses its accuracy. P(Z >= z) is always a bound.
    return np.minimum(np.where(rho > -0.99, mass + ERROR, 1.0), beyond(z))
