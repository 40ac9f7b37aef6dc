"""What the optimiser proposes, and the certificate judges."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """u_t = sat(ubar_t + K_t (mu_t - xbar_t)) for t < T, mu_t being the filter's mean after y_t.

    The plan need not obey the dynamics, and the gains need not be optimal. Under a rate limit,
    the input before t is appended to mu_t, so xbar and K have p more columns. If a safety
    task goes on beyond T, the last law is a steady one: it holds at every later step.
    """

    states: Floats  # (T + 1, n), xbar
    inputs: Floats  # (T, p), ubar
    gains: Floats  # (T, p, n), K
    filter_gains: Floats  # (T + 1 or more, n, q), G; the last is for all later measurements

    @property
    def steps(self) -> int:
        """T"""
        return len(self.inputs)

    def prolonged(self, steps: int) -> "Plan":
        """With its last law, and the filter's last gain, repeated."""
        law = np.arange(steps + 1).clip(max=self.steps - 1)
        filter_gains = self.filter_gains[np.arange(steps + 1).clip(max=len(self.filter_gains) - 1)]
        return Plan(self.states[law], self.inputs[law[:-1]], self.gains[law[:-1]], filter_gains)


@dataclass(frozen=True, eq=False)
class Chances:
    """The steps at which the certificate looks for the state in one stop, or in the goal."""

    box: int  # of the goal; 0 for a stop
    steps: Ints  # ascending
    held: Bools  # (m,): the coordinates that must be within the box at every one of the steps


@dataclass(frozen=True, eq=False)
class Witness:
    """The choices that the proof leaves open. Poor ones only lower the bound."""

    normals: Floats  # (obstacles, max(T, 1), m), towards the obstacle from steps t and t + 1
    chances: tuple[Chances, ...]  # per stop, then for the goal; none in a safety task
