"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import io
import sys

import click

from fba.cli import checking, starting, synthesis
from fba.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fba")
def cli() -> None:
    """Controllers with a lower bound on the probability of success, for plants with noisy sensors.

    The bound is proved for linear Gaussian plants, and on the forward grid for others with a few
    states. Otherwise it comes from samples, and says so.

    PROBLEM is a file or a bundled model's name. RUN is a folder that `solve` wrote.

    Exit status: 0 done; 1 the threshold was not met, the checker disagrees, or the iMDP is
    invalid; 2 bad input; 3 a checker is missing or failed.
    """


for module in (starting, synthesis, checking):
    for member in vars(module).values():
        if isinstance(member, click.Command):
            cli.add_command(member)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name in another script must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(500_000)  # importing and exporting make many objects, and few cycles
    try:
        cli(prog_name="fba")
    finally:
        gc.freeze()  # spares a last walk through them all at exit
