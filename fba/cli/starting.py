"""Commands for getting started: models, init, show and schema."""

import json
from pathlib import Path

import click

import fba
from fba.cli.common import PATH, Outcome, ProblemChoice, command, force_option, takes_problem


@click.command()
@command
def models() -> Outcome:
    """List the bundled models and their variants."""
    from fba.reading.load import read_document, read_problem
    from fba.resources import bundled_models

    listed, lines = [], []
    for name, path in bundled_models().items():
        document = read_document(path)
        system, variants = document["system"], list(document.get("variant", ()))
        named = system.get("states") or system.get("dynamics")
        states = list(named or read_problem(path, None, None, None).system.own_states)
        listed.append(
            {"name": name, "title": document["name"], "states": states, "variants": variants}
        )
        lines.append(f"{name:18}{document['name']} ({len(states)} states)")
        lines += [f"{'':18}variants: {', '.join(variants)}"] * bool(variants)
    return Outcome({"models": listed}, "\n".join(lines))


@click.command()
@click.argument("file", type=PATH)
@click.option("--from", "model", metavar="MODEL", help="Start from a bundled model.")
@click.option("--tube", is_flag=True, help="With no grid, so that it is solved as a tube.")
@click.option("--equations", is_flag=True, help="With a nonlinear, uncertain plant as equations.")
@force_option
@command
def init(file: Path, model: str | None, tube: bool, equations: bool, force: bool) -> Outcome:
    """Write a commented problem file to start from (TOML, or JSON or YAML by its ending)."""
    from fba.reading.starter import write_starter

    write_starter(file, model, tube, equations, force)
    return Outcome({"file": str(file)}, f"Wrote {file}. Edit it, then: fba solve {file} -o run")


@click.command()
@command
@takes_problem
def show(problem: ProblemChoice) -> Outcome:
    """Print a problem as it was understood: its equations or matrices, poles, limits and task."""
    from fba.inspection.problem import described
    from fba.reading.load import read_problem
    from fba.results.runs import is_run

    if is_run(problem.source):
        return Outcome(*described(fba.load_result(problem.source).problem))
    given = problem.source, problem.variant, problem.overrides, problem.encoding
    return Outcome(*described(read_problem(*given, only_to_show=True)))


@click.command()
@command
def schema() -> Outcome:
    """Print the JSON Schema of problem files, for editors."""
    from fba.reading.schema import json_schema

    return Outcome(json_schema(), json.dumps(json_schema(), indent=1))
