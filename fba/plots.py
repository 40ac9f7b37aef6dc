"""The plots of a report. Each draws a result on a matplotlib Axes:

    figure, ax = plt.subplots()
    fba.plots.trajectories(result, ax, axes=["x", "y"])
    figure.savefig("runs.pdf")

`axes` lists states by name or index; by default they are those that the task limits. `runs` is how
many simulated runs a plot rests on, and `seed` that of their noise. None returns anything.
"""

from fba.report.bands import band
from fba.report.charts import filter_convergence, losses, timings
from fba.report.maps import bound_map, policy, tightness_map
from fba.report.paths import inputs, trajectories, trajectories_3d

__all__ = [
    "band",
    "bound_map",
    "filter_convergence",
    "inputs",
    "losses",
    "policy",
    "tightness_map",
    "timings",
    "trajectories",
    "trajectories_3d",
]
