"""Solving, exporting and verifying. The command line is a thin layer on these functions."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fba import storage
from fba.choices import CHECKERS, ENGINES, FORMATS, LAYOUTS
from fba.compiling import import_numba
from fba.errors import InputError, InputWarning
from fba.explicit.tools.tool import CheckerOptions
from fba.method.options import Options, Refinement
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.results.methods import solve, with_method
from fba.text import one_of
from fba.version import __version__


def synthesize(
    problem: Problem,
    *,
    engine: str = "native",
    refine: bool | Refinement = False,
    layout: str = "compact",
    checker: CheckerOptions | None = None,
    budget: Refinement | None = None,
) -> Result:
    """Find a controller, and a lower bound on its probability of doing the task.

    Args:
        problem: from `load_problem` or `build_problem`. Its `method.bound` chooses the method.
        engine: what solves a grid's iMDP: "native", "storm", "prism" or "docker".
        refine: try finer grids, natively, until `task.threshold` is met or the budgets run out;
            `engine` then solves the best. `Refinement(tune=True)` varies the group and the domain.
        layout: of the model that a checker gets: "compact", "flat" or "policy".
        checker: that checker's settings.
        budget: limits the method "best" where there is no refinement.

    Returns:
        The controller with its bound. That is proved if the plant is linear and Gaussian, or is
        on a forward grid. Otherwise, or if `method.certificate` asks for it, it is from samples.
    """
    one_of("engine", engine, ENGINES)
    one_of("layout", layout, LAYOUTS)
    if not isinstance(problem, Problem):
        raise InputError("problem: is not a Problem. Make one with load_problem or build_problem.")
    import_numba()
    limits = refine if isinstance(refine, Refinement) else budget or Refinement()
    options = Options(
        engine=engine,
        layout=layout,
        checker=checker or CheckerOptions(),
        refine=bool(refine),
        budget=limits,
    )
    return solve(problem, options)


@dataclass(frozen=True)
class Export:
    """What `export_model` or `export_controller` wrote. The counts are 0 for a controller."""

    folder: Path
    files: tuple[Path, ...]
    states: int = 0
    choices: int = 0
    transitions: int = 0
    query: str | None = None
    warnings: tuple[str, ...] = ()  # about the bound

    def to_dict(self) -> dict[str, Any]:
        """What `fba export --json` prints."""
        return vars(self) | {"folder": str(self.folder), "files": list(map(str, self.files))}


def export_model(
    problem: Problem,
    folder: storage.PathLike,
    *,
    format: str = "prism",
    layout: str = "compact",
    force: bool = False,
) -> Export:
    """Write the grid's iMDP for a model checker, with a manifest that explains it.

    Args:
        problem: one that the grid can take.
        folder: is written whole, or not at all.
        format: "prism", "drn", "prism-language" or "umb".
        layout: "compact", "flat", or "policy" for the chosen policy alone, cut to the states that
            matter.
        force: replace more than an export that is unchanged.

    Returns:
        The files, the model's size, and the query to ask. If the model's bound is 0, an
        `InputWarning` says so before it is written.
    """
    from fba.grid.abstractions import abstraction_of, for_export
    from fba.grid.export.manifest import INDEX, KIND
    from fba.grid.export.writer import LEAST_BOUND, require_room, write_model

    one_of("format", format, FORMATS)
    one_of("layout", layout, LAYOUTS)
    folder, abstraction = Path(folder), abstraction_of(for_export(problem, layout))
    layout = abstraction.layout_for(layout)
    with storage.new_folder(folder, INDEX, KIND, force) as draft:
        solution = abstraction.find_policy() if layout == "policy" else None
        model = abstraction.laid_out(layout, solution)
        require_room(model, format, draft)
        solution = solution or abstraction.optimise()
        warned: tuple[str, ...] = ()
        if solution.value - abstraction.deduction < LEAST_BOUND:
            why = abstraction.why_zero(solution)
            warned = (f"The bound of this model is 0. {why} Solve the problem for advice.",)
            warnings.warn(warned[0], InputWarning, stacklevel=2)
        value = solution.value
        del solution  # its tables are not needed while the files are written
        manifest, size = write_model(model, format, draft, value, abstraction.deduction)
    files = tuple(folder / name for name in (*manifest.files, INDEX))
    query = manifest.query("storm" if format == "drn" else "prism")
    return Export(folder, files, size.states, size.choices, size.transitions, query, warned)


def export_controller(result: Result, folder: storage.PathLike, *, force: bool = False) -> Export:
    """Write the filter and the controller as C99, with no dependencies and no heap.

    Args:
        result: from `synthesize` or `load_result`.
        folder: gets fba_controller.h, fba_controller.c and a manifest.
        force: replace more than an export that is unchanged.

    Returns:
        The files, and any warnings about the bound.
    """
    from fba.controller.c_code import FILES, write_c
    from fba.grid.export.manifest import INDEX, KIND
    from fba.grid.export.writer import LEAST_BOUND

    if result.bound < LEAST_BOUND:
        warnings.warn("The bound of this controller is 0.", InputWarning, stacklevel=2)
    with storage.new_folder(folder, INDEX, KIND, force) as draft:
        write_c(result.controller, " ".join([result.guarantee, *result.warnings]), draft)
        manifest = {"kind": KIND, "format": result.problem.format, "fba": __version__}
        manifest |= {"model_format": "c"}
        manifest |= {"bound": result.bound, "guarantee": result.guarantee}
        manifest |= {"warnings": result.warnings, "certificate": result.certificate}
        manifest |= {"files": {name: storage.checksum(draft / name) for name in FILES}}
        storage.write_index(draft / INDEX, manifest | {"problem": result.problem.to_dict()})
    files = tuple(Path(folder, name) for name in (*FILES, INDEX))
    return Export(Path(folder), files, warnings=tuple(result.warnings))


def verify(
    folder: storage.PathLike,
    *,
    engine: str | None = None,
    checker: CheckerOptions | None = None,
    vector: storage.PathLike | None = None,
    strategy: storage.PathLike | None = None,
) -> Result:
    """Have a checker solve an export, and certify the policy that comes back.

    Args:
        folder: what `export_model` wrote.
        engine: "storm" (the default), "prism" or "docker".
        checker: that checker's settings.
        strategy: in place of an engine, the policy that `check` wrote for the export, or the
            strategy of a PRISM run that was made elsewhere.
        vector: the values of that PRISM run, to be held against its strategy's.

    Returns:
        The policy with its bound, evaluated again from the problem. `disagreement` says if the
        checker's value differs.
    """
    from fba.grid.abstractions import abstraction_of
    from fba.grid.engines import external

    if vector is not None and strategy is None:
        raise InputError("--vector and --strategy go together. Give both, or --strategy alone.")
    files = None if strategy is None else (None if vector is None else Path(vector), Path(strategy))
    if files and vector is None:
        if engine:
            raise InputError("--engine: no checker runs when a policy is given. Drop one of them.")
        engine = "native"
    else:
        engine = engine or ("prism" if files else "storm")
        one_of("engine", engine, ("prism", "docker") if files else CHECKERS)
    options, export = checker or CheckerOptions(), storage.current(folder)
    return with_method(external.verify(abstraction_of, export, engine, options, files))
