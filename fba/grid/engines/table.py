"""From actions by state and step, as files list them, to a policy's table."""

from collections.abc import Callable
from dataclasses import dataclass, field

from fba.arrays import Ints
from fba.grid.export.manifest import Manifest
from fba.grid.export.numbering import CHOOSING, Numbering


@dataclass(frozen=True, eq=False)
class PolicyTable:
    manifest: Manifest
    numbering: Numbering
    cells: int
    entry_for: Callable[[str, int, Ints], Ints | int | None]  # the abstraction's
    actions: Ints  # (decisions, stages, sources); a source that no row names keeps its entry
    _earliest: dict[int, int] = field(default_factory=dict)  # by state, the step of its entry

    def enter(self, state: int, action: str, step: int | None) -> bool:
        """False if the state has an entry, and this action is not known to give it one.

        With no `step`, the action holds whenever the model is in that state.
        """
        manifest, (block, index) = self.manifest, self.numbering.locate(state)
        if block.kind not in CHOOSING:
            return True
        is_last = block.decision == manifest.last_layer
        decisions = slice(block.decision, None if is_last else block.decision + 1)
        if step is not None and manifest.folded:
            decision, phase = divmod(step - manifest.first_steps, manifest.steps_per_decision)
            if phase != CHOOSING[block.kind] or block.decision != min(
                decision, manifest.last_layer
            ):
                return True  # the model is never in this state at this step
            decisions = slice(decision, decision + 1)
        elif step is not None:  # the state knows its decision: take the row with most time left
            if self._earliest.get(state, step) < step:
                return True
            self._earliest[state] = step
        # A state that stands for more than a cell has no entry that could change.
        source = -1 if block.kind == "start" else index % self.cells
        entry = self.entry_for(action, block.stage, self.actions[decisions, block.stage, source])
        if entry is None:
            return False
        self.actions[decisions, block.stage, source] = entry
        if state == manifest.initial_state and self.actions.shape[2] > self.cells:
            # The start has an entry, but no state of its own.
            self.actions[decisions, :, -1] = entry
        return True
