"""Whether the input limits leave a grid without the actions that any policy would need."""

import numpy as np

from fba.grid.abstraction.imdp import Imdp


def why_no_action(imdp: Imdp) -> str | None:
    """In words, if every chain of enabled actions from the start ends too soon. A safety task needs
    one at each decision. Any other must move on, unless its goal is one decision away."""
    if imdp.is_stuck:
        return "No action is enabled near the start: no law from it keeps within the input limits."
    needed = imdp.decisions if imdp.problem.task.is_safety else min(imdp.decisions, 2)
    cells, can_go_on = imdp.riskless_cells, np.ones(imdp.grid.size, bool)
    for decisions in range(1, needed):
        before, tried = can_go_on, np.flatnonzero(can_go_on)
        can_go_on = np.zeros_like(before)
        can_go_on[tried] = cells.subset(tried).can_aim_at(before)
        if not imdp.riskless_start.can_aim_at(can_go_on)[0]:
            where = f"after {decisions} decision(s), whichever are taken"
            if decisions == 1 and not can_go_on.any():
                where = "in any cell"
            return (
                f"No action is enabled {where}: no law steers a whole cell to one target "
                "within the input limits."
            )
        if np.array_equal(can_go_on, before):
            break
    if not imdp.problem.task.is_safety and imdp.grid.size > 1 and _none_leaves_its_cell(imdp):
        return "No action is enabled that leaves its cell: the input limits allow no such move."
    return None


def _none_leaves_its_cell(imdp: Imdp) -> bool:
    """Each cell's first enabled target is then the cell itself, and so is its last."""
    cells = np.arange(imdp.grid.size, dtype=np.float64)
    for preference in (cells + 1.0, cells[::-1] + 1.0):
        actions = imdp.riskless_cells.best(preference, np.full(len(cells), -1), 0.5)
        if ((actions >= 0) & (actions != cells)).any():
            return False
    return True
