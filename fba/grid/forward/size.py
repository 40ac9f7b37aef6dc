"""The memory and the work that a forward grid takes."""

import math

from fba.errors import TooLargeError
from fba.grid.forward.model import Model
from fba.grid.forward.motion import Motion
from fba.memory import BASE, gigabytes, memory_limit

MOST_PLACES = 2**32 - 1  # in the tables of maxima, as each is held in four bytes
PER_NODE = 110  # terms of a spread that take as long as one node of an enclosure does, for one box
PER_PAIR, PER_CELL = 100, 50  # likewise: to place an image; and a sweep's other passes


def require_memory(model: Model, budget: float | None = None) -> None:
    """Before anything of the grid's size is allocated."""
    grid, limit, size = model.grid, memory_limit(budget), float(model.grid.size)
    pairs, tables, places = size * len(model.inputs), 0.0, 0.0
    if 8 * size < limit and _first_motion(model):  # or even a list of the noise's moves is long
        tables, places, _ = model.dynamics.forecast()
    if model.timing.length > 1:  # each stage has its own pairs that fail
        places += 4 * pairs * (model.stages + 2)
    policy = size * model.stages * model.timing.tables * model.entry_type.itemsize
    working = 8 * size * (10 + 6 * model.stages + len(model.automaton.edges))
    if model.readings:
        working += 8 * pairs * (4 + model.stages)
    needed = BASE + places + policy + working
    if needed > limit or tables > MOST_PLACES:
        raise TooLargeError(
            f"grid.cells: {grid} is {grid.size:,} cells, and with {len(model.inputs):,} inputs "
            f"needs about {gigabytes(needed)} of memory; {gigabytes(limit)} is available. Use "
            "fewer cells or method.levels, or leave them to fba."
        )


def work_of(model: Model, sweeps: int) -> float:
    """Of a solve that took so many sweeps, in terms of a spread's sum."""
    if not (motion := _first_motion(model)):
        return 0.0
    sweep = model.dynamics.transition(0).work + PER_CELL * model.grid.size
    if model.readings:
        sweep += len(model.inputs) * (model.readings.work + PER_CELL * model.grid.size)
    builds = model.timing.decisions if model.dynamics.varies else 1
    return sweeps * model.stages * sweep + builds * _work_to_build(model, motion)


def require_time(model: Model, sweeps: int, most_work: float) -> None:
    """Before it is built. A longer group may have a far larger graph, and a far wider remainder."""
    if motion := _first_motion(model):
        sweep = model.dynamics.forecast().work
        if sweeps * model.stages * sweep + _work_to_build(model, motion) > most_work:
            raise TooLargeError("method.group: would take too long.")


def _first_motion(model: Model) -> Motion | None:
    has_steps = model.timing.decisions or not model.timing.has_deadline
    return model.dynamics.motion(0) if has_steps else None


def _work_to_build(model: Model, motion: Motion) -> float:
    """A node is enclosed only over the axes that it reads. The inputs are one axis."""
    n, known = model.cells.n, model.cells.n + model.inputs.shape[1]
    lengths, total = [*model.grid.cells, len(model.inputs)], 0.0
    parts = [(mode.roots, len(mode.branches)) for mode in motion.modes]
    parts += [(motion.passage.roots[-1], 1)] if motion.passage else []
    for roots, branches in parts:
        reads: dict[int, frozenset[int]] = {}
        for index in motion.graph.needed(roots):
            operands = motion.graph.nodes[index].operands
            variables = () if operands else motion.graph.variables([index])
            axes = frozenset(min(variable, n) for variable in variables if variable < known)
            reads[index] = axes.union(*(reads[operand] for operand in operands))
        boxes = sum(math.prod(lengths[axis] for axis in axes) for axes in reads.values())
        total += branches * (PER_NODE * boxes + PER_PAIR * math.prod(lengths))
    return total
