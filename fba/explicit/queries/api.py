"""`check`, for anybody's models and property files."""

import math
import re
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np

from fba import storage
from fba.choices import ENGINES
from fba.errors import CheckerError, FbaError, InputError, InputWarning
from fba.explicit.queries.answers import Answer, Check, number_within
from fba.explicit.queries.engines import Engine, Notes
from fba.explicit.queries.exports import caution
from fba.explicit.queries.policies import POLICY, write_policy
from fba.explicit.queries.properties import Scope
from fba.explicit.queries.query import UnsupportedError
from fba.explicit.queries.syntax import EXAMPLES, parse, statements
from fba.explicit.queries.values import Value
from fba.explicit.sources.constants import as_texts
from fba.explicit.sources.opening import model_file, understood
from fba.explicit.sources.prism_syntax import Tree
from fba.explicit.tools.tool import CheckerOptions
from fba.runtime import OutOfTimeError, check_deadline, deadline
from fba.text import one_of

_UNDECIDED = (
    "undecided: a threshold lies within the verified bounds of a value, or arithmetic has "
    "spread them. Ask for the value, with =?."
)
_DECLARATION = re.compile(r"(const|formula|label)\b")


def check(
    model: storage.PathLike,
    query: str,
    *,
    engine: str = "native",
    policy: storage.PathLike | None = None,
    checker: CheckerOptions | None = None,
    force: bool = False,
    constants: Mapping[str, object] | None = None,
) -> Check:
    """Answer queries in PRISM's spelling, such as 'Pmaxmin=? [ F "goal" ]', on a model.

    Args:
        model: an explicit model, or one in the PRISM language or JANI.
        query: one query, or the text of a property file.
        engine: "native", "storm", "prism" or "docker". A checker's value is held against the
            native one. What the native engine lacks is the checker's alone, and unconfirmed.
        policy: a file for the first query's optimal policy: JSON if it is named so, else CSV.
        checker: the checker's settings. Its `timeout` covers the whole call, with any engine.
        force: let `policy` replace a file that is not a .csv, a .json or an earlier policy.
        constants: values for those that the model or the queries leave undefined.

    Returns:
        The answers. A query that cannot be answered has an `error` among the `results`. If that is
        so of all, the first error is raised instead. An undecided threshold is never raised.
    """
    found, errors = answer_all(model, query, engine, policy, checker, force, constants)
    if len(errors) == len(found.results) and not any(isinstance(e, _Undecided) for e in errors):
        raise errors[0]
    return found


class _Undecided(InputError):
    pass


def answer_all(
    model: storage.PathLike,
    query: str,
    engine: str,
    policy: storage.PathLike | None,
    checker: CheckerOptions | None,
    force: bool,
    constants: Mapping[str, object] | None,
) -> tuple[Check, list[FbaError]]:
    """As `check`, with the errors of the queries that have no answer."""
    one_of("engine", engine, ENGINES)
    if policy is not None:
        storage.check_file(policy, POLICY, force)
    options, given, began = checker or CheckerOptions(), as_texts(constants), time.perf_counter()
    texts = list(statements(query))
    if all(map(_DECLARATION.match, texts)):
        raise InputError(f"query: there is none. Write one as in {EXAMPLES}.")
    with deadline(options.timeout or math.inf):
        try:
            read = understood(file := model_file(Path(model)), given, options.timeout)
        except OutOfTimeError:
            raise _late(options) from None
        if not len(read.labels.get("init", ())):
            raise InputError(f'{model} has no initial state. Give one the label "init".')
        solver = Engine(read, engine, options)

        def forward(text: str, reason: UnsupportedError) -> Value:
            return solver.forward(text, reason, scope.meaning, part=True)

        scope: Scope = Scope(read, given, solver.solve, forward)
        answers, errors = list[Answer](), list[FbaError]()
        for text in _declared(scope, texts):
            solver.notes, solver.with_policy = Notes(), policy is not None and not answers
            answer, error = _answered(text, scope, solver)
            if policy is not None and not answers and answer.value is not None:
                _save_policy(policy, force, solver)
            answers.append(answer)
            errors += [error] if error else []
    if unused := [
        n for n in given if n not in read.definitions and not re.search(rf"\b{n}\b", query)
    ]:
        warnings.warn(f"Nothing uses the constant {unused[0]}.", InputWarning, stacklevel=3)
    if cautioned := caution(file, query):
        warnings.warn(cautioned, InputWarning, stacklevel=3)
    first = answers[0]
    disagreement = next((a.disagreement for a in answers if a.disagreement), None)
    seconds = time.perf_counter() - began
    shown = query.strip() if len(texts) == 1 else first.query
    about = shown, engine, read.states, seconds, disagreement
    return Check(first.value, first.initial_values, *about, tuple(answers)), errors


def _late(options: CheckerOptions) -> CheckerError:
    return CheckerError(f"stopped at the time limit of {options.timeout:g} s.")


def _declared(scope: Scope, texts: list[str]) -> list[str]:
    """Take in every name first, as a query may come before those it uses. Returns the queries."""
    for text in texts:
        if _DECLARATION.match(text):
            try:
                tree = parse(text)
            except InputError as error:
                warnings.warn(f"{text!r:.80} is left out: {error}", InputWarning, stacklevel=4)
            else:
                scope.declare(tree)
        elif text.startswith('"'):
            with suppress(InputError):  # which is reported as the query's answer
                if (tree := parse(text)).data == "named":
                    scope.declare(tree)
    return [text for text in texts if not _DECLARATION.match(text)]


def _answered(text: str, scope: Scope, solver: Engine) -> tuple[Answer, FbaError | None]:
    named = re.match(r'"([^"]*)"\s*:', text)
    name = named[1] if named else None
    error: FbaError
    try:
        check_deadline()
        try:
            tree = cast(Tree, parse(text).children[-1])
            found = scope.value(tree)
        except UnsupportedError as reason:
            body, tree = text[named.end() :] if named else text, Tree("forwarded", [])
            found = solver.forward(body, reason, scope.meaning, part=False)
        return _evaluated(text, name, tree, found, scope, solver)
    except FbaError as raised:
        error = raised
    except OutOfTimeError:
        error = _late(solver.options)
    except RecursionError:
        error = InputError("it is nested too deeply.")
    return Answer(text, name, error=str(error)), type(error)(f"query {text!r:.80}: {error}")


def _evaluated(
    text: str, name: str | None, tree: Tree, found: Value, scope: Scope, solver: Engine
) -> tuple[Answer, FbaError | None]:
    notes, initial = solver.notes, solver.model.labels["init"]
    lower, upper = (np.broadcast_to(bound, solver.model.states)[initial] for bound in found)
    pairs = list(zip(lower.tolist(), upper.tolist(), strict=True))
    value: float | None
    bounds: tuple[float, float] | None = None
    if found.is_truth:
        by_pair = {pair: pair[0] if pair[0] == pair[1] else None for pair in set(pairs)}
        value = bool(lower.all()) if lower.all() == upper.all() else None
    else:
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise InputError("its value is not a number, as after 0/0.")
        worst = np.max if scope.worst_is_greatest(tree) else np.min
        by_pair = {pair: number_within(*pair) for pair in set(pairs)}
        bounds = float(worst(lower)), float(worst(upper))
        value = number_within(*bounds)
    checker_value = None
    if notes.checker_values is not None and scope.is_one_value(tree):
        checker_value = float(worst(notes.checker_values[initial]))
    why = None if value is not None else _UNDECIDED
    answer = Answer(
        text,
        name,
        value,
        lower=bounds[0] if bounds and not notes.unconfirmed else None,
        upper=bounds[1] if bounds and not notes.unconfirmed else None,
        initial_values=dict(zip(initial.tolist(), map(by_pair.get, pairs), strict=True)),
        error=why,
        checker_value=checker_value,
        disagreement=notes.disagreement,
        unconfirmed=notes.unconfirmed,
    )
    return answer, _Undecided(f"query {text!r:.80} is {why}") if why else None


def _save_policy(path: storage.PathLike, force: bool, solver: Engine) -> None:
    if solver.notes.policy is None:
        raise InputError(
            "--policy: there is none, as the first query has no P or R operator, or the native "
            "engine did not confirm its value."
        )
    query, chosen = solver.notes.policy
    with storage.new_file(path, POLICY, force) as draft:
        write_policy(draft, solver.model, chosen, query.steps is not None or query.after > 0)
