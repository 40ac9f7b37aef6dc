"""From a policy of the iMDP to a controller for the plant."""

import numpy as np

from fba.grid.abstraction.imdp import Imdp
from fba.grid.induction import Solution
from fba.grid.policy import Controller


def controller_of(imdp: Imdp, solution: Solution) -> Controller:
    schedule = imdp.schedule
    gains = [*(forecast.gain for forecast in schedule.forecasts), schedule.settled_gain]
    rules = {id(posterior): posterior for posterior in schedule.posteriors}
    by_id = {key: imdp.bound.claim_rule(posterior) for key, posterior in rules.items()}
    inset, spread = np.array([by_id[id(factor)] for factor in schedule.posteriors]).swapaxes(0, 1)
    tables = np.array(gains), solution.actions, solution.values, inset, spread
    return Controller(imdp.problem, imdp.grouping, *tables)
