"""The levels that say what it means for the belief mean to land on a piece of a cell."""

import numpy as np

# Below NO_CLAIM, the stage's region may be claimed there, and the true state is then outside it
# with a probability of at most MISS[level]. On a BLOCKED piece the task has failed.
NO_CLAIM = 64
BLOCKED = 65
MISS = (np.arange(NO_CLAIM) / NO_CLAIM) ** 3
