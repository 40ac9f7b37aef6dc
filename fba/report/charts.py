"""Plots of a result's own figures."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fba.errors import InputError
from fba.gaussian.factors import deviations
from fba.method.result import Result
from fba.report import drawing
from fba.report.sample import Sample
from fba.report.span import shown_steps
from fba.tube.optimiser.model import filter_of

LABEL_WIDTH = 42  # characters in a line


def filter_convergence(result: Result, ax: Axes) -> None:
    """The standard deviation of each state about the belief mean, at every decision."""
    controller = result.controller
    if not controller.has_filter:
        raise InputError("This controller has no filter: it takes the readings for the state.")
    if result.problem.varying:
        sample = Sample.of(result, 200, 0)
        spreads = np.sqrt(np.ma.masked_invalid((sample.states - sample.means) ** 2).mean(axis=1))
    elif controller.grid is None:
        posteriors = filter_of(result.problem, shown_steps(result)).posteriors[1:]
        spreads = np.array([deviations(factor) for factor in posteriors])
    else:
        spreads = np.array([deviations(factor) for factor in controller.posteriors()])
    steps = controller.group * np.arange(len(spreads))
    for name, spread in zip(result.problem.system.own_states, spreads.T, strict=False):
        # The space keeps a name that starts with an underscore in the legend.
        ax.plot(
            steps, spread, marker="." if len(steps) < 60 else "", label=" " + drawing.label(name)
        )
    ax.set(ylabel="standard deviation", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    drawing.time_axis(ax, result.problem)
    drawing.legend(ax)


def losses(result: Result, ax: Axes) -> None:
    """The parts of 1 - bound, by cause."""
    shares = {name: result.losses[cause] for cause, name in result.causes.items()}
    _bars(ax, shares, "{:.2g}", "probability lost", drawing.UNSAFE)


def timings(result: Result, ax: Axes) -> None:
    """The seconds spent in each stage of the solve."""
    seconds = {stage.replace("_", " "): time for stage, time in result.timings.items()}
    _bars(ax, seconds, "{:.2f}", "seconds", drawing.PATH)


def _bars(ax: Axes, lengths: dict[str, float], form: str, name: str, colour: str) -> None:
    names = sorted(lengths, key=lambda key: lengths[key])
    labels = [textwrap.fill(key, LABEL_WIDTH) for key in names]
    bars = ax.barh(labels, [lengths[key] for key in names], color=colour, alpha=0.8)
    ax.bar_label(bars, fmt=form, padding=3, fontsize=8)
    ax.set_xlabel(name)
    ax.margins(x=0.2)
    ax.locator_params(axis="x", nbins=4)
