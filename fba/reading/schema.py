"""The keys of a problem file and their types. Shapes and meaning are checked in `build`."""

import difflib
import math
import sys
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    WrapValidator,
)

from fba.errors import InputError
from fba.problem.definition import DOUBT, FORMAT, LONGEST_PLAN
from fba.reading.numbers import number_in
from fba.text import suggestion

MAX_HORIZON = 1_000_000_000
MAX_BOXES = 2_000  # in one list; the grid takes fewer
MAX_OUTPUTS = 100
MAX_NAMES = 500  # of parameters, of terms, or of regions
MAX_FORMULA = 100_000  # characters
MAX_SUBSTEPS = 128
MAX_RUNS = 1_000_000_000


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _absent(value: Any) -> Any:
    return None if value is False or (isinstance(value, str) and value == "off") else value


def _endless(value: Any) -> Any:
    """None stands for no deadline."""
    number = number_in(value) if isinstance(value, str) else value
    if number is None:
        raise ValueError("should be a whole number of steps, or inf")
    return None if isinstance(number, float) and number == math.inf else value


def _exact_or_table(value: Any, as_table: Callable[[Any], Any]) -> Any:
    if not isinstance(value, str):
        return as_table(value)
    if value != "exact":
        raise ValueError('should be "exact", or a table of expressions by name')
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict) else [] if value is None else value


def _text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


Numbers = Annotated[Any, WithJsonSchema({"type": ["array", "number", "string"]})]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Real = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Terms = Annotated[Any, WithJsonSchema({"type": ["object", "array", "string"]})]
Expression = Annotated[Any, WithJsonSchema({"type": ["string", "number"]})]
Expressions = Annotated[dict[str, Expression], Field(min_length=1, max_length=MAX_NAMES)] | None
Parameter = Annotated[Any, WithJsonSchema({"type": ["number", "string", "object"]})]
Box = Annotated[
    dict[str, Numbers],
    Field(description="[low, high] by state or output; during = [first, last] in plant steps."),
]
BoxList = Annotated[
    list[Box],
    Field(max_length=MAX_BOXES),
    BeforeValidator(_listed, json_schema_input_type=list[Box] | Box | None),
]
Sensors = Annotated[
    Expressions,
    WrapValidator(_exact_or_table, json_schema_input_type=Expressions | Literal["exact"]),
]
Steps = Annotated[int, Field(ge=1, le=MAX_HORIZON), BeforeValidator(_not_boolean)]
# JSON has no way to write TOML's bare inf, but no other number is so large.
Infinity = Annotated[float, Field(gt=sys.float_info.max)]
Horizon = Annotated[
    Steps | None,
    BeforeValidator(_endless, json_schema_input_type=Steps | Literal["inf"] | Infinity),
]
Count = Annotated[
    Annotated[Whole, Field(ge=1)] | None,
    BeforeValidator(_absent, json_schema_input_type=int | Literal["off"] | None),
]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SystemTable(Table):
    """x' = A x + B u + offset + w, y = C x + v; or equations in their place."""

    states: list[str] | None = Field(None, description="Names of the coordinates.")
    inputs: list[str] | None = Field(
        None, description="Names of the inputs; u1, u2, ... by default, and [] for no input."
    )
    angles: list[str] | None = Field(None, description="The states that live on a circle of 2 pi.")
    outputs: Annotated[dict[str, Terms], Field(max_length=MAX_OUTPUTS)] | None = Field(
        None,
        description="For boxes to limit: expressions, or sums of states as { x = 1, y = 1 }.",
    )
    A: Numbers = Field(None, description="n x n, by rows.")
    B: Numbers = Field(None, description="n x p, by rows.")
    C: Numbers = Field(None, description="q x n, by rows.")
    D: Numbers = Field(None, description="q x p: of the input that acted until the reading.")
    dynamics: Expressions = Field(None, description="By state: its derivative, or its next value.")
    sensors: Sensors = Field(
        None, description='Each reading, before its noise; or "exact", if the state is known.'
    )
    terms: Expressions = Field(None, description="Named parts of expressions.")
    delay: Numbers = Field(None, description="Of the inputs, in the unit of t.")
    offset: Numbers = Field(None, description="n numbers; zero by default.")
    process_covariance: Numbers = Field(description="A matrix, its diagonal, or one variance.")
    measurement_covariance: Numbers = Field(
        None, description="A matrix, its diagonal, or one variance. Exact sensors have none."
    )
    time: Literal["discrete", "continuous"] | None = Field(None, description="Of A and B.")
    sample_period: Annotated[Real, Field(gt=0)] | None = Field(None, description="One step.")

    @property
    def has_exact_sensors(self) -> bool:
        return isinstance(self.sensors, str)


class InputTable(Table):
    """The allowed inputs: lower <= u <= upper and/or H u <= h."""

    lower: Numbers = None
    upper: Numbers = None
    H: Numbers = None
    h: Numbers = None
    values: Annotated[dict[str, Numbers], Field(min_length=1)] | None = Field(
        None, description="By name, the only values that an input can take."
    )
    rate: Numbers = Field(None, description="The most that each input may change in one step.")
    initial: Numbers = Field(None, description="The input before step 0; by default nearest to 0.")


class InitialTable(Table):
    """The Gaussian belief about the state at step 0."""

    mean: Numbers
    covariance: Numbers = Field(description="A matrix, its diagonal, or one variance.")


class TaskTable(Table):
    """A box maps states and outputs to [low, high], and may have a window `during`."""

    horizon: Horizon = Field(description="The deadline, in plant steps; inf for none.")
    goal: BoxList = Field([], description="Enter one of these boxes.")
    avoid: BoxList = Field([], description="Enter none of these boxes.")
    stay: BoxList = Field([], description="Leave none of these boxes.")
    visit: BoxList = Field([], description="Enter these boxes in order, before the goal.")
    formula: Annotated[str, Field(max_length=MAX_FORMULA)] | None = Field(
        None, description="In place of goal and visit: F, G, U, &, | and ! over the regions."
    )
    threshold: Annotated[Real, Field(ge=0, le=1)] | None = Field(
        None, description="The probability wanted."
    )

    @property
    def steps(self) -> int:
        """With no deadline, those that a simulation covers."""
        return self.horizon or LONGEST_PLAN


class GridTable(Table):
    """The domain of the belief mean and its partition."""

    lower: Numbers
    upper: Numbers
    cells: Numbers = Field(None, description="Cells per axis; by default chosen from the plant.")


class MethodTable(Table):
    """How the bound is obtained."""

    bound: Literal["risk", "margin", "tube", "best"] | None = Field(
        None, description='By default "risk" with a grid and no cost, and else "tube".'
    )
    abstraction: Literal["backward", "forward"] | None = Field(
        None, description="Of the grid; by default backward, wherever that applies."
    )
    levels: Numbers = Field(None, description="How many values of each input a forward grid tries.")
    substeps: Annotated[Whole, Field(ge=1, le=MAX_SUBSTEPS)] | None = Field(
        None, description="The least by which a forward grid integrates a step."
    )
    check: Literal["every-step", "decision-steps"] = "every-step"
    confidence: Real = Field(0.999, gt=0, lt=1, description="Beta, for the margin bound.")
    interval: Real = Field(0.0, ge=0, lt=1, description="Least half-width of an interval.")
    transient: Count = Field(None, description="Decisions from this one on share a layer.")
    group: Count = Field(None, description="Plant steps per decision.")
    certificate: Literal["proof", "samples"] | None = Field(
        None, description="By default the proof, wherever it applies."
    )
    runs: Annotated[Whole, Field(ge=1, le=MAX_RUNS)] | None = Field(
        None, description="For a bound from samples; 100,000, or more if the threshold needs it."
    )
    doubt: Real = Field(DOUBT, ge=1e-15, le=0.5, description="That a sampled bound is too high.")
    seed: Whole = Field(0, ge=0, description="Of a bound from samples.")


class CostTable(Table):
    """What a tube minimises in expectation, with a bound that meets task.threshold."""

    squares: dict[str, Numbers] = Field(
        {}, description="Weights on the squares of inputs, states and outputs, by name."
    )
    changes: dict[str, Numbers] = Field(
        {}, description="Weights on the squares of the inputs' changes in a step, by name."
    )
    time: Real = Field(0.0, ge=0, le=1e30, description="The price of a step of the plan.")


class ProblemFile(Table):
    """A problem for fba."""

    format: Whole = Field(FORMAT, ge=1, le=FORMAT)
    name: Annotated[str, BeforeValidator(_text)] = "Untitled problem"
    parameters: Annotated[dict[str, Parameter], Field(max_length=MAX_NAMES)] = Field(
        {},
        description="Numbers, or tables with uniform, normal, triangular, choice, within, "
        "samples or over_time.",
    )
    system: SystemTable
    input: InputTable = InputTable.model_validate({})  # a plant with no input has none
    initial: InitialTable
    regions: Annotated[dict[str, BoxList], Field(max_length=MAX_NAMES)] = Field(
        {}, description="For task.formula: by name, a box or a list of boxes."
    )
    task: TaskTable
    grid: GridTable | None = None
    method: MethodTable = MethodTable.model_validate({})
    cost: CostTable | None = None
    variant: dict[str, dict[str, Any]] = Field({}, description="Named overrides of other keys.")


def json_schema() -> dict[str, Any]:
    schema = ProblemFile.model_json_schema()
    schema["properties"]["$schema"] = {"type": "string"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def known_keys() -> list[str]:
    keys = []
    for name, field in ProblemFile.model_fields.items():
        keys.append(name)
        for table in get_args(field.annotation) or [field.annotation]:
            keys += [f"{name}.{key}" for key in getattr(table, "model_fields", ())]
    return keys


def unknown_key(key: str) -> InputError:
    table, _, name = key.rpartition(".")
    known = known_keys()
    elsewhere = [other for other in known if other.rpartition(".")[2] == name]
    siblings = [other for other in known if other.rpartition(".")[0] == table]
    if len(elsewhere) == 1:
        return InputError(f"{key}: unknown key. Did you mean {elsewhere[0]!r}?")
    close = difflib.get_close_matches(name, [s.rpartition(".")[2] for s in siblings], cutoff=0.5)
    if close and name.casefold() not in (s.rpartition(".")[2].casefold() for s in siblings):
        nearest = f"{table}.{close[0]}".lstrip(".")
        return InputError(f"{key}: unknown key. Did you mean {nearest!r}?")
    return InputError(f"{key}: unknown key. {suggestion(key, siblings or known)}")


def missing_key(key: str) -> InputError:
    return InputError(f"{key}: missing. Add it; `fba init` writes a file with every key.")


def parse(document: dict[str, Any]) -> ProblemFile:
    """Check keys and types, and report the first fault in the user's terms."""
    version = document.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(f"format: {version} is newer than this fba reads ({FORMAT}). Upgrade fba.")
    try:
        return ProblemFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        raise unknown_key(key)
    if fault["type"] == "missing":
        raise missing_key(key)
    if fault["type"] == "too_long":
        count, limit = len(fault["input"]), fault["ctx"]["max_length"]
        what, remedy = "boxes", "Merge neighbours into larger boxes, or drop those out of reach."
        if key == "system.outputs":
            what, remedy = "outputs", "Drop those that no box limits."
        elif not key.startswith(("task", "regions.")):
            what, remedy = "names", "Reduce the model."
        raise InputError(f"{key}: has {count:,} {what}, over the limit of {limit:,}.", hint=remedy)
    message = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
    if fault["type"] == "too_short":
        raise InputError(f"{key}: is empty. Give it an entry, or leave it out.")
    if fault["type"] in ("model_type", "dict_type"):
        message = "should be a table of keys and values"
    raise InputError(f"{key}: {message} (it is {fault['input']!r:.60}).")
