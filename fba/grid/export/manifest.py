"""manifest.json, which makes an export self-contained."""

import zlib
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal
from zipfile import BadZipFile

import numpy as np
from pydantic import TypeAdapter, ValidationError

from fba import storage
from fba.arrays import Ints
from fba.errors import InputError
from fba.explicit.formats.names import MODEL_SUFFIXES, model_suffix
from fba.grid.export.numbering import VARIABLES, Block, Numbering
from fba.problem.definition import Problem
from fba.reading.saved import from_saved
from fba.version import __version__

FORMAT = 4  # the newest; an export is written in the oldest format that can hold it
INDEX, KIND = "manifest.json", "fba export"
VECTOR, STRATEGY, STATES = "values.txt", "strategy.txt", "states.sta"
MOST_SWEEPS = 1_000_000  # of PRISM's, on a model with loops
POLICY = "policy.npz"  # of the policy layout: the whole policy, and each state's index


@dataclass(frozen=True)
class Manifest:
    """The keys that fba reads back. The file holds explanations besides."""

    model_format: Literal["prism", "drn", "prism-language", "umb"]
    layout: Literal["compact", "flat", "policy"]
    objective: Literal["probability", "cost"]
    decisions: int
    last_layer: int  # decisions from this one on share its states
    initial_state: int
    blocks: tuple[Block, ...]
    native_value: float | None
    files: dict[str, str]  # their SHA-256
    problem: dict[str, Any]
    state_kinds: dict[str, str]  # a state's `kind` variable is its position here
    steps_per_decision: int  # of the model, from a cell to the next decision's cell
    abstraction: Literal["backward", "forward"] = "backward"
    regions: dict[str, str] = field(default_factory=dict)  # by label, its key in the problem
    first_steps: int = 0  # from the initial state to the first cell, where a step bound counts them
    last_steps: int = 0  # likewise, from the last decision's cell to the goal
    has_deadline: bool = True
    inputs: list[list[float]] = field(default_factory=list)  # that the actions u<N> apply
    cell_kinds: tuple[str, ...] = ("cell", "action")  # those whose `index` is a cell

    def numbering(self, folder: Path) -> Numbering:
        whole = Numbering(self.blocks, tuple(self.state_kinds))
        if self.layout != "policy":
            return whole
        return replace(whole, indices=policy_array(folder, "indices", (whole.states,)))

    @property
    def folded(self) -> bool:
        return self.last_layer < self.decisions

    def query(self, checker: str, decision: int = 0) -> str:
        """The property that gives the states of a decision their values. That of decision 0
        is for the initial state."""
        if self.objective == "cost":
            return f'{"Rminmax" if checker == "prism" else "Rmin"}=? [ F "done" ]'
        steps = self.steps_per_decision * (self.decisions - decision) + self.last_steps
        limit = f"<={steps if decision else self.first_steps + steps}" if self.folded else ""
        return f'{"Pmaxmin" if checker == "prism" else "Pmax"}=? [ F{limit} "goal" ]'

    def value_of(self, answer: Any) -> Any:
        return 1 - answer if self.objective == "cost" else answer

    def prism_arguments(self) -> list[str]:
        """To run in the export's folder. A DRN export is first converted to explicit files."""
        source = {
            "prism-language": ["model.prism", "-exportmodel", STATES],
            "umb": ["-importmodel", "model.umb"],
        }.get(self.model_format, ["-importmodel", "model.all"])
        if self.abstraction == "forward" and self.objective == "probability":
            source.append("-nopre")  # every decision may fail, so the graph would settle little
        return [
            *source,
            *("-pf", self.query("prism"), "-explicit", "-absolute", "-epsilon", "1e-12"),
            *("-maxiters", str(10_000 + 4 * self.decisions if self.has_deadline else MOST_SWEEPS)),
            *("-exportvector", VECTOR, "-exportstrat", f"{STRATEGY}:reach=false"),
        ]

    def load_problem(self) -> Problem:
        return from_saved(self.problem)

    def write(self, folder: Path, described: dict[str, object]) -> None:
        """`described` has the sizes, the deduction, and what the model's names mean."""
        value = "1 - answer" if self.objective == "cost" else "answer"
        explained = {
            "query": {checker: self.query(checker) for checker in ("prism", "storm")},
            "storm_uncertainty": "robust",
            "prism_command": None
            if self.model_format == "drn"
            else ["prism", *self.prism_arguments()],
            "value": f"{value}, at initial_state",
            "bound": "max(0, value - deduction)",
            "state_variables": VARIABLES,
            "block_columns": Block._fields,
        }
        header = {
            "kind": KIND,
            "format": max(self.problem["format"], 1 + (self.layout == "policy")),
            "fba": __version__,
        }
        storage.write_index(folder / INDEX, header | described | explained | asdict(self))


def is_export(folder: Path) -> bool:
    return (folder / INDEX).is_file()


def read_manifest(folder: Path) -> Manifest:
    if folder.is_file() or (
        not is_export(folder)
        and any(model_suffix(file) in MODEL_SUFFIXES for file in folder.glob("*"))
    ):
        raise InputError(
            f"{folder} is not an fba export: it has no {INDEX}. For anybody's model, use "
            "`fba check`."
        )
    document = storage.read_index(folder / INDEX, KIND, FORMAT)
    if document.get("model_format") == "c":
        raise InputError(f"{folder} holds a C controller, not a model. Export another format.")
    before_format_4 = {"steps_per_decision": 1 if document.get("layout") == "flat" else 2}
    try:
        manifest = TypeAdapter(Manifest).validate_python(before_format_4 | document)
    except ValidationError as error:
        fault = error.errors()[0]
        raise _damaged(folder, f"{fault['loc'][0]}: {fault['msg']}") from None
    ends = [0] + [block.first + block.size for block in manifest.blocks]
    if not (
        [block.first for block in manifest.blocks] == ends[:-1]
        and all(block.size > 0 and block.kind in manifest.state_kinds for block in manifest.blocks)
        and 0 <= manifest.initial_state < ends[-1]
        and manifest.steps_per_decision > 0
        and 0 <= manifest.last_layer <= manifest.decisions
        and all(Path(name).name == name for name in manifest.files)
    ):
        raise _damaged(folder, "its states or files do not add up")
    return manifest


def policy_array(folder: Path, name: str, shape: tuple[int, ...]) -> Ints:
    try:
        with np.load(folder / POLICY, allow_pickle=False) as arrays:
            array = np.asarray(arrays[name])
        if array.shape == shape and array.dtype.kind == "i":
            return array
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error):
        pass
    raise InputError(f"{folder / POLICY} is missing or damaged. Export the problem again.")


def changed_files(folder: Path, manifest: Manifest) -> list[str]:
    return [
        name
        for name, checksum in manifest.files.items()
        if not (folder / name).is_file() or storage.checksum(folder / name) != checksum
    ]


def _damaged(folder: Path, reason: str) -> InputError:
    return InputError(f"{folder / INDEX} is damaged ({reason}). Export the problem again.")
