"""The 15 instances of Table I of Badings et al., arXiv:2103.02398, with its published figures."""

from typing import Any, NamedTuple

import fba

PAPER_METHOD = {"method.bound": "margin", "method.check": "decision-steps"}


class Instance(NamedTuple):
    model: str
    variant: str
    transient: int
    bound: float  # as published
    rate: float  # the published simulation, at decision steps
    seconds: float  # as published

    def problem(self, overrides: dict[str, Any] | None = None) -> fba.Problem:
        """Under fba's default method."""
        return fba.load_problem(self.model, self.variant, overrides=overrides)

    def as_in_paper(self, overrides: dict[str, Any] | None = None) -> fba.Problem:
        return self.problem(PAPER_METHOD | {"method.transient": self.transient} | (overrides or {}))

    def __str__(self) -> str:
        return f"{self.model} {self.variant}"


INSTANCES = [
    Instance("package-delivery", "12x12", 4, 0.000, 0.005, 1.9),
    Instance("package-delivery", "16x16", 4, 0.028, 0.631, 2.5),
    Instance("package-delivery", "20x20", 4, 0.952, 1.000, 5.5),
    Instance("package-delivery", "24x24", 4, 0.952, 1.000, 11.2),
    Instance("package-delivery", "48x48", 4, 0.961, 1.000, 360.9),
    Instance("spacecraft", "low-noise", 3, 0.929, 1.000, 82.0),
    Instance("spacecraft", "high-noise", 3, 0.723, 0.984, 107.8),
    Instance("uav-2d", "low-noise", 3, 0.983, 1.000, 55.7),
    Instance("uav-2d", "high-noise", 3, 0.782, 1.000, 69.8),
    Instance("uav-3d", "low-low", 3, 0.982, 1.000, 2414.4),
    Instance("uav-3d", "high-low", 3, 0.731, 0.980, 2938.1),
    Instance("uav-3d", "low-high", 3, 0.972, 1.000, 2443.8),
    Instance("uav-3d", "high-high", 3, 0.518, 0.989, 2947.4),
    Instance("uav-3d", "high-z", 3, 0.628, 0.994, 2911.4),
    Instance("uav-3d", "high-y", 3, 0.653, 0.988, 2936.2),
]
BY_NAME = {str(instance): instance for instance in INSTANCES}

# Its Table II: the spacecraft's bound for a transient phase of 1 to 5 decisions.
TABLE_II = {
    "low-noise": (0.207, 0.649, 0.929, 0.929, 0.929),
    "high-noise": (0.115, 0.343, 0.723, 0.728, 0.728),
}
