"""Commands for model checkers and their files: export, verify, inspect, check and others."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import fba
from fba.choices import CHECKERS, FORMATS
from fba.cli.common import (
    PATH,
    Outcome,
    ProblemChoice,
    command,
    force_option,
    takes_checker,
    takes_container,
    takes_problem,
)
from fba.cli.constants import const_option
from fba.cli.synthesis import engine_option, layout_option, run_option, solved
from fba.errors import InputError

if TYPE_CHECKING:
    from fba.explicit.tools.tool import CheckerOptions


@click.command()
@command
@takes_problem
@click.option("-o", "--output", type=PATH, metavar="DIR", required=True)
@click.option(
    "--format", "form", type=click.Choice([*FORMATS, "c"]), default="prism", show_default=True
)
@layout_option
@force_option
def export(problem: ProblemChoice, output: Path, form: str, layout: str, force: bool) -> Outcome:
    """Write the iMDP for a checker, or the controller as C. PROBLEM may be a RUN."""
    from fba.compiling import announce_compilation
    from fba.grid.export.manifest import INDEX, KIND
    from fba.results.runs import is_run
    from fba.storage import check_replaceable

    run = fba.load_result(problem.source) if is_run(problem.source) else None
    if run and (problem.variant or problem.overrides):
        raise InputError("A run is exported as it was solved. Drop the options that change it.")
    loaded = run.problem if run else problem.load()
    with announce_compilation():
        if form == "c":
            check_replaceable(output, INDEX, KIND, force)
            result = run or fba.synthesize(loaded)
            written = fba.export_controller(result, output, force=force)
            about = "\nWarning: ".join([result.guarantee, *result.warnings])
        else:
            written = fba.export_model(loaded, output, format=form, layout=layout, force=force)
            about = (
                f"{written.states:,} states, {written.choices:,} choices, "
                f"{written.transitions:,} transitions. Ask: {written.query}"
            )
    names = ", ".join(file.name for file in written.files)
    return Outcome(written.to_dict(), f"Wrote {names} in {output}.\n{about}")


@click.command()
@command
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--engine", type=click.Choice(CHECKERS), help="[default: storm]")
@run_option
@force_option
@click.option("--vector", type=PATH, help="From PRISM's -exportvector, run elsewhere.")
@click.option(
    "--strategy",
    "--policy",
    type=PATH,
    help="From `fba check --policy`, or from PRISM's -exportstrat.",
)
@takes_checker
def verify(folder: Path, output: Path | None, force: bool, **options: Any) -> Outcome:
    """Check an export, and certify the policy that comes back."""
    return solved(lambda: fba.verify(folder, **options), output, force)


@click.command()
@click.argument("path", type=PATH)
@click.option("--state", metavar="S", help="An index, or a point and a decision: 1.5,-2@3.")
@click.option("--decision", type=int, help="Of the point, in place of @.")
@click.option("--stage", default=0, help="Of the point: the stops claimed, or a formula's stage.")
@click.option(
    "--dot",
    is_flag=False,
    flag_value="-",
    metavar="[FILE]",
    help="For Graphviz, draw the neighbourhood of --state. Without that, draw the automaton of a "
    "formula, or else the initial state's neighbourhood.",
)
@click.option("--depth", type=click.IntRange(1), default=1, show_default=True, help="Of --dot.")
@const_option
@force_option
@command
def inspect(
    path: Path,
    state: str | None,
    decision: int | None,
    stage: int,
    dot: str | None,
    depth: int,
    constants: dict[str, str],
    force: bool,
) -> Outcome:
    """Describe and validate anybody's model, an export or a run."""
    from fba.controller.wording import NEEDS_GRID
    from fba.inspection.automaton import automaton_dot
    from fba.inspection.targets import inspected
    from fba.inspection.wording import state_text, summary_text
    from fba.storage import Output, new_file

    data, view = inspected(path, constants)
    text = summary_text(data)
    automaton = view.problem.task.automaton if view.problem and view.problem.task.formula else None
    if automaton:
        data["automaton"] = automaton.described()
    if data.get("method") == "tube" and (state or (dot and not automaton)):
        raise InputError(f"--state, --dot: a tube has no iMDP. {NEEDS_GRID}")
    source = automaton_dot(data["automaton"]) if dot and automaton and not state else None
    if view.states and (state or dot) and not source:
        initial = [*map(int, view.labels.get("init", ())), 0]
        index, decision = view.find(state, decision, stage) if state else (initial[0], None)
        source = dot and view.dot(index, depth)
        if state:
            data["state"] = view.describe(index, decision)
            text += "\n\n" + state_text(data["state"], view)
    if source and dot == "-":
        text = data["dot"] = source
    elif source and dot:
        drawing = Output("a drawing", (".dot", ".gv"), rb"^digraph (neighbourhood|automaton) \{")
        with new_file(dot, drawing, force) as draft:
            draft.write_text(source, encoding="utf-8")
        data["dot_file"], text = dot, f"{text}\nWrote {dot}."
    return Outcome(data, text, failed=not data["valid"])


@click.command()
@command
@click.argument("model", type=PATH)
@click.option(
    "--query",
    required=True,
    metavar="Q",
    help='Such as Pmaxmin=? [ F "goal" ], or a property file.',
)
@const_option
@engine_option
@click.option("--policy", type=PATH, metavar="FILE", help="Write an optimal policy here.")
@force_option
@takes_checker
def check(model: Path, query: str, **options: Any) -> Outcome:
    """Answer queries, in PRISM's spelling, on anybody's model."""
    from fba.compiling import announce_compilation
    from fba.explicit.queries.api import answer_all
    from fba.text import read_text

    if os.path.isfile(query) or re.fullmatch(r"[^][()\"=<>]+\.(props?|pctl|csl|txt)", query):  # noqa: PTH113
        query = read_text(Path(query))
    with announce_compilation():
        found, errors = answer_all(model, query, **options)
    data = found.to_dict() | {"policy": options["policy"] and str(options["policy"])}
    return Outcome(data, str(found), failed=bool(found.disagreement), errors=errors)


@click.command()
@click.argument("source", type=PATH)
@click.argument("destination", type=PATH, required=False)
@click.option("-o", "--output", type=PATH, metavar="DESTINATION", help="In place of the argument.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["prism", "pexp", "drn", "umb"]),
    help="If DESTINATION is a folder.",
)
@const_option
@force_option
@command
def convert(
    source: Path,
    destination: Path | None,
    output: Path | None,
    form: str | None,
    constants: dict[str, str],
    force: bool,
) -> Outcome:
    """Write a model as .tra, .pexp, .drn or .umb, repairing its spelling."""
    if not (target := destination or output) or (destination and output):
        raise InputError("Give one destination, such as model.drn.")
    files = list(
        map(str, fba.convert(source, target, format=form, constants=constants, force=force))
    )
    return Outcome({"files": files}, f"Wrote {', '.join(files)}.")


@click.command("build-image")
@command
@click.option("--base", metavar="IMAGE", help="In place of Debian; offline, it must have Java.")
@click.option(
    "--archive",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A PRISM binary release, in place of downloading it.",
)
@click.option("--sha256", help="Of the archive, if it is not the pinned release.")
@takes_container
def build_image(checker: "CheckerOptions", **source: Any) -> Outcome:
    """Build the PRISM image for --engine docker."""
    from fba.explicit.tools import container

    image = container.build_image(checker, **source)
    return Outcome({"image": image}, f"Built {image}.")
