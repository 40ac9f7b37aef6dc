"""What the commands share: options, output, and the way errors become exit statuses."""

import functools
import json
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import click

from fba.errors import FbaError, InputError, InputWarning

if TYPE_CHECKING:
    from fba.explicit.tools.tool import CheckerOptions
    from fba.problem.definition import Problem

Function = Callable[..., Any]
PATH = click.Path(path_type=Path)
force_option = click.option(
    "--force", is_flag=True, help="Replace files that fba did not write, or that were changed."
)


class Outcome(NamedTuple):
    data: dict[str, Any]  # printed with --json
    text: str  # printed without
    failed: bool = False  # exit status 1
    errors: Sequence[FbaError] = ()  # in parts of the work; the gravest gives the exit status


def command(function: Callable[..., Outcome]) -> Function:
    """Add --json, print the outcome, and turn errors into one message and an exit status."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
    @functools.wraps(function)
    def wrapper(as_json: bool, **arguments: Any) -> None:
        from fba.memory import is_shortage
        from fba.runtime import show_progress

        def fail(message: str, status: int) -> NoReturn:
            click.echo(f"Error: {message}", err=True)
            if as_json:
                click.echo(json.dumps({"error": message, "exit_status": status}))
            sys.exit(status)

        show_progress.set(True)
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up likewise
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", InputWarning)
                warnings.showwarning = lambda text, *_, **__: click.echo(
                    f"Warning: {text}", err=True
                )
                outcome = function(**arguments)
        except FbaError as error:
            fail(str(error), error.exit_status)
        except Exception as error:
            if is_shortage(error):
                fail(
                    "out of memory. Allow more, or use fewer grid.cells or a shorter task.horizon.",
                    2,
                )
            if isinstance(error, OSError):
                fail(f"{error}. Check the path, its permissions and the free space.", 2)
            raise
        except KeyboardInterrupt:
            fail("interrupted.", 130)
        finally:
            signal.signal(signal.SIGTERM, previous)
        data, status = outcome.data, max([outcome.failed, *(e.exit_status for e in outcome.errors)])
        if outcome.errors:
            data = data | {"error": str(outcome.errors[0]), "exit_status": status}
        click.echo(json.dumps(data, allow_nan=False) if as_json else outcome.text)
        for part in outcome.errors:
            click.echo(f"Error: {part}", err=True)
        sys.exit(int(status))

    return wrapper


def _bundle(
    name: str, build: Function, options: dict[str, Function]
) -> Callable[[Function], Function]:
    """A decorator that adds several options, and passes them on as one argument."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def wrapper(**arguments: Any) -> Any:
            bundled = build(**{key: arguments.pop(key) for key in options})
            return function(**arguments, **{name: bundled})

        return functools.reduce(lambda f, option: option(f), reversed(options.values()), wrapper)

    return decorate


class ProblemChoice(NamedTuple):
    source: str
    variant: str | None
    settings: Sequence[str]
    paper: bool
    tube: bool
    forward: bool
    samples: bool
    encoding: str | None

    @property
    def overrides(self) -> dict[str, Any]:
        from fba.reading.load import PAPER_METHOD, parse_setting

        methods = {
            "paper": PAPER_METHOD,
            "tube": {"method.bound": "tube"},
            "forward": {"method.bound": "risk", "method.abstraction": "forward"},
        }
        chosen = [name for name in methods if getattr(self, name)]
        if len(chosen) > 1:
            first, second, *_ = chosen
            raise InputError(f"--{first} and --{second} are different methods. Give one of them.")
        method = methods[chosen[0]] if chosen else {}
        method = method | ({"method.certificate": "samples"} if self.samples else {})
        return method | dict(map(parse_setting, self.settings))

    def load(self) -> "Problem":
        from fba.constructors import load_problem

        return load_problem(
            self.source, self.variant, overrides=self.overrides, encoding=self.encoding
        )


takes_problem = _bundle(
    "problem",
    ProblemChoice,
    {
        "source": click.argument("source", metavar="PROBLEM"),
        "variant": click.option("--variant", metavar="NAME", help="Apply [variant.NAME]."),
        "settings": click.option(
            "--set",
            "settings",
            metavar="KEY=VALUE",
            multiple=True,
            help="Override a key with a TOML value or a bare word. Repeatable.",
        ),
        "paper": click.option(
            "--paper", is_flag=True, help="The paper's method: margins, at decision steps only."
        ),
        "tube": click.option(
            "--tube", is_flag=True, help="A plan with feedback about it, in place of a grid."
        ),
        "forward": click.option(
            "--forward", is_flag=True, help="A grid that encloses where each cell can go."
        ),
        "samples": click.option(
            "--samples", is_flag=True, help="A bound from simulated runs, in place of the proof."
        ),
        "encoding": click.option("--encoding", help="Of files that are not UTF-8 or UTF-16."),
    },
)


def checker_options(**given: Any) -> "CheckerOptions":
    from fba.explicit.tools.tool import CheckerOptions

    return CheckerOptions(**given)


CONTAINER_OPTIONS = {
    "timeout": click.option("--timeout", type=float, metavar="SECONDS", help="Stop then."),
    "container": click.option("--container", metavar="PROGRAM", help="docker or podman."),
    "image": click.option("--image", metavar="NAME", help="The PRISM image."),
}
takes_container = _bundle("checker", checker_options, CONTAINER_OPTIONS)
takes_checker = _bundle(
    "checker",
    checker_options,
    {
        "prism": click.option(
            "--prism", metavar="PATH", help="PRISM, if not on PATH or in FBA_PRISM."
        ),
        "heap": click.option("--heap", default="4g", show_default=True, help="PRISM's Java heap."),
        **CONTAINER_OPTIONS,
    },
)
