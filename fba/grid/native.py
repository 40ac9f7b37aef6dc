"""The `native` engine: the best policy on a small grid, and nearly that on a large one.

    1 - V_0 = the sum over k of  q_k . (what is lost at decision k)

So an action matters in proportion to the mass q_k on its cell. A large grid first gets good actions
everywhere, and then the best ones where that mass is.
"""

from fba.grid.abstraction.imdp import Imdp
from fba.grid.effort import EXACT_CELLS, estimate_seconds, why_in_vain
from fba.grid.induction import Memo, Solution, approximate, give_up, improve, optimise
from fba.grid.losses import visited

NOT_IN_VAIN = 1.0  # seconds: a longer solve is skipped if the start is unsafe, or has no action
# These err low, as the value is that of the actions chosen.
VISITED = 3e-8  # the least mass for which a cell gets the best action
PASSES, WORTHWHILE = 3, 0.05  # at most; the share of the risk that a pass must gain, to go on


def find_policy(imdp: Imdp, *, quick: bool = False) -> Solution:
    """If `quick`, a small grid is solved as a large one is."""
    if estimate_seconds(imdp) > NOT_IN_VAIN and why_in_vain(imdp):
        return give_up(imdp)
    if imdp.grid.size <= EXACT_CELLS and not quick:
        return optimise(imdp)
    memo: Memo = {}
    solution = approximate(imdp, quick, memo)
    for _ in range(PASSES if solution.value else 0):
        actions, before, cells = solution.actions, solution.value, visited(imdp, solution, VISITED)
        del solution  # its values are as large as those to come
        solution = improve(imdp, actions, cells, memo)
        if solution.value - before < WORTHWHILE * (1 - before) + 1e-6:
            break
    return solution
