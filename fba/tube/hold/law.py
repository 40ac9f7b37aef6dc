"""The law after the plan. The guarantee counts on none of it, unless it is a steady law."""

from dataclasses import dataclass

from fba.arrays import Floats


@dataclass(frozen=True, eq=False)
class Hold:
    """u = sat(input + gain (mu - state) + bias)

    For a bumpless transfer, the bias starts as what keeps u unchanged, and then fades.
    """

    state: Floats  # as `Plan.states`, at one step
    input: Floats  # (p,)
    gain: Floats  # as `Plan.gains`
    fade: float = 0.0  # the bias's factor at each step; 0 for no bias at all
    # Where the sensors go on changing with time, the filter carries its covariance once its gains
    # have run out. These are that covariance then, before the reading, and the process noise's.
    covariance: Floats | None = None
    process: Floats | None = None
