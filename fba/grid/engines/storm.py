"""The `storm` engine. Storm gives no scheduler for these queries, so its values are followed."""

from pathlib import Path

import numpy as np

from fba.arrays import Floats
from fba.explicit.formats.umb import write_umb
from fba.explicit.sources.opening import understood
from fba.explicit.tools.storm import run_script
from fba.explicit.tools.tool import CheckerOptions
from fba.grid.engines.answer import Answer
from fba.grid.export.manifest import Manifest
from fba.grid.export.numbering import VARIABLES
from fba.grid.interface import Abstraction, Solved

_MODELS = {
    "prism": "model.tra",
    "drn": "model.drn",
    "prism-language": "model.prism",
    "umb": "model.umb",
}


def storm_vectors(
    folder: Path, manifest: Manifest, queries: list[str], work: Path, options: CheckerOptions
) -> tuple[Floats, Floats]:
    """The (queries, states) answers, NaN where Storm built no state; and the seconds spent on
    loading and on each query."""
    model = folder / _MODELS[manifest.model_format]
    if manifest.model_format == "prism":
        write_umb(work / "model.umb", understood(model), packed=False)  # it cannot read these
        model = work / "model.umb"
    tool = run_script(
        work, model.resolve(), "answer.npz", "ROBUST", "1e-12", *queries, timeout=options.timeout
    )
    numbering = manifest.numbering(folder)
    vectors = np.full((len(queries), numbering.states), np.nan)
    with np.load(work / "answer.npz") as answer:
        try:
            states: slice | list[int] = slice(None)
            if manifest.model_format == "prism-language":
                valuations = np.column_stack([answer[name] for name in VARIABLES]).tolist()
                states = [numbering.number(*valuation) for valuation in valuations]
            vectors[:, states] = answer["vectors"]
        except (LookupError, ValueError):
            raise tool.failure(
                "found other states than the manifest lists. Export again."
            ) from None
        return vectors, answer["seconds"]


def ask(
    abstraction: Abstraction[Solved],
    folder: Path,
    manifest: Manifest,
    work: Path,
    options: CheckerOptions,
) -> Answer:
    # A folded model's states stand for many decisions; each takes a query with its own step bound.
    asked = abstraction.asked_decisions if manifest.folded else [0]
    queries = [manifest.query("storm", k) for k in asked]
    answers, seconds = storm_vectors(folder, manifest, queries, work, options)
    vectors = np.clip(np.nan_to_num(manifest.value_of(answers)), 0, 1)
    tables, stages, sources = abstraction.table_shape
    values = np.zeros((manifest.decisions + 1, stages, sources))
    if manifest.layout != "policy":
        numbering, by_decision = manifest.numbering(folder), dict(zip(asked, vectors, strict=True))
        for k, stage in np.ndindex(tables, stages):
            first, size, *_ = numbering.block("cell", min(k, manifest.last_layer), stage)
            vector = by_decision.get(k if manifest.folded else 0)
            values[k, stage, :size] = np.nan if vector is None else vector[first : first + size]
    timings = {"checker_load": float(seconds[0]), "checker_solve": float(seconds[1:].sum())}
    return Answer(float(vectors[0, manifest.initial_state]), values=values, timings=timings)
