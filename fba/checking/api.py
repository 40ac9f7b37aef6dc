"""`check`, for anybody's explicit models."""

import csv
import json
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fba import storage
from fba.arrays import Floats
from fba.checkers.tool import CheckerOptions
from fba.checking import external, native
from fba.checking.query import Query, parse
from fba.choices import ENGINES
from fba.errors import InputError
from fba.formats import convert as conversion
from fba.formats.model import Batch, Model
from fba.modelfiles.opening import model_file, understood
from fba.text import as_cell, one_of

AGREEMENT = 1e-6
POLICY = storage.Output(
    "a policy", (".csv", ".json"), rb'^((step,)?state,choice,action|\{"kind": "fba policy")'
)


@dataclass(frozen=True)
class Check:
    """The answer to a query."""

    value: float  # of the initial state; of several, the worst for the policy. A cost may be inf
    initial_values: dict[int, float]  # by initial state
    query: str
    engine: str
    states: int
    seconds: float
    disagreement: str | None = None  # set if a checker's value is not the converged one

    def to_dict(self) -> dict[str, Any]:
        """What `fba check --json` prints. JSON has no infinity, so that is the text "inf"."""
        return dict(json.loads(json.dumps(asdict(self)), parse_constant=lambda _: "inf"))

    def __str__(self) -> str:
        lines = [
            f"{self.value:.10g}",
            f"{self.query}; {self.states:,} states; {self.engine} engine; {self.seconds:.2f} s.",
        ]
        if len(values := self.initial_values.values()) > 1:
            lines.append(
                f"That is the worst of {len(values):,} initial states: {min(values):.10g} "
                f"to {max(values):.10g}."
            )
        return "\n".join(lines + [f"Warning: {self.disagreement}"] * bool(self.disagreement))


def check(
    model: storage.PathLike,
    query: str,
    *,
    engine: str = "native",
    policy: storage.PathLike | None = None,
    checker: CheckerOptions | None = None,
    force: bool = False,
) -> Check:
    """Answer a query in PRISM's spelling, such as 'Pmaxmin=? [ F "goal" ]', on an explicit model.

    `engine` is "native", "storm", "prism" or "docker". A checker's value is held against the native
    one. An optimal policy is written to the file `policy`: as JSON if it is named so, else as CSV.
    Without `force`, it replaces only a .csv or .json file or an earlier policy.
    """
    one_of("engine", engine, ENGINES)
    if policy is not None:
        storage.check_file(policy, POLICY, force)
    began, read = time.perf_counter(), understood(model_file(Path(model)))
    if not len(initial := read.labels.get("init", np.zeros(0, int))):
        raise InputError(f'{model} has no initial state. Give one the label "init".')
    asked = parse(query, read)
    whole, posed = _prepared(read, asked)
    solved, disagreement = native.solve(whole, posed, policy is not None), None
    values = solved.values[initial]
    if engine != "native":
        if not whole.lower.all() and (engine != "storm" or asked.steps is None):
            raise InputError(
                f"{model}: a lower bound of 0 bars this query in {engine}. Use --engine native."
            )
        theirs = external.ask(engine, whole, posed, checker or CheckerOptions())[initial]
        if np.allclose(theirs, values, rtol=AGREEMENT, atol=AGREEMENT):
            values = theirs
        else:
            wrong = theirs[np.isclose(theirs, values, rtol=AGREEMENT, atol=AGREEMENT).argmin()]
            disagreement = (
                f"The checker gave {1 - wrong if asked.negated else wrong:.10g}, and may "
                "have stopped early. "
                "The value shown is the native engine's, which has converged."
            )
    if policy is not None:
        with storage.new_file(policy, POLICY, force) as draft:
            _write_policy(draft, read, asked, solved)
    worst = int((asked.policy * values).argmin())
    values = 1 - values if asked.negated else values
    by_state = dict(zip(initial.tolist(), values.tolist(), strict=True))
    return Check(
        float(values[worst]),
        by_state,
        query.strip(),
        engine,
        read.states,
        time.perf_counter() - began,
        disagreement,
    )


def _prepared(model: Model, query: Query) -> tuple[Batch, Query]:
    """With one cost per choice or none, and with each choice's bounds allowing a sum of exactly
    1."""
    whole, costs = model.whole, tuple[Floats, ...]()
    if query.kind == "cost":
        own = replace(whole, rewards=(whole.rewards[query.reward],))
        one = conversion.with_batch(model, own, rewards=(model.rewards[query.reward],))
        model = conversion.without_branch_rewards(one)
        whole, more, at_states = (
            model.whole,
            (0, model.states - len(query.target)),
            model.rewards[0].states,
        )
        if more[1] and query.steps is not None:
            raise InputError(
                "query: C<=k is not supported where rewards differ within a choice of intervals."
            )
        query = replace(
            query,
            target=np.pad(query.target, more),
            allowed=np.pad(query.allowed, more, constant_values=True),
        )
        costs = (whole.rewards[0] + (0 if at_states is None else at_states[whole.source]),)
        if (costs[0] < 0).any():
            raise InputError(
                "query: the reward model has negative rewards, which are not supported."
            )
    least, most = (
        np.add.reduceat(bound, whole.first_branch[:-1])[whole.choice]
        for bound in (whole.lower, whole.upper)
    )
    pinned = np.where(least > 1, whole.lower / np.maximum(least, 1), whole.upper / most)
    lower, upper = (
        np.where((least > 1) | (most < 1), pinned, bound) for bound in (whole.lower, whole.upper)
    )
    whole = conversion.tightened(
        replace(whole, lower=lower, upper=np.minimum(upper, 1), rewards=costs)
    )
    if query.kind == "cost" and query.steps is None and not whole.lower.all():
        raise InputError(
            "query: expected costs are not supported where a lower bound is 0. Raise it above 0."
        )
    return whole, query


def _write_policy(path: Path, model: Model, query: Query, solved: native.Solved) -> None:
    columns = ["step", "state", "choice", "action"][query.steps is None :]
    whole = model.whole
    rows = (
        [
            step,
            state,
            choice - int(whole.first_choice[state]),
            model.action_name(whole.action[choice]),
        ][-len(columns) :]
        for step, chosen in enumerate(solved.chosen[:, : model.states].tolist())
        for state, choice in enumerate(chosen)
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".json":
            json.dump(
                {
                    "kind": "fba policy",
                    "format": 1,
                    "policy": [dict(zip(columns, row, strict=True)) for row in rows],
                },
                file,
            )
        else:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows([*row[:-1], as_cell(str(row[-1]))] for row in rows)
