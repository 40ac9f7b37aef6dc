"""The problem inside a run or an export, which must open whichever release wrote it."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fba.errors import InputError, InputWarning
from fba.problem.definition import CROSSINGS_FORMAT, OUTPUTS_FORMAT, Problem
from fba.reading.build import from_document
from fba.reading.hidden_names import with_outputs_renamed


def from_saved(document: Any) -> Problem:
    """With the meaning that it had, and with the automaton that it was solved by, as saved tables
    refer to its stages by number."""
    if isinstance(document, dict) and document.get("format") == OUTPUTS_FORMAT - 1:
        with suppress(KeyError, TypeError, AttributeError):  # reading it will name the damage
            document = with_outputs_renamed(document)
    problem = _read(document)
    crossings = document.get("format", 1) >= CROSSINGS_FORMAT and problem.method.bound != "tube"
    crossings &= problem.method.abstraction != "forward"
    return replace(problem, task=problem.task.choose_crossings(crossings))


def _read(document: Any) -> Problem:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they were given when it was first read
        try:
            return from_document(document)
        except InputError as error:
            if not str(error).startswith("system.process_covariance: ") or document["format"] != 1:
                raise
        return from_document(document | {"system": _repaired(document["system"])})


def _repaired(system: dict[str, Any]) -> dict[str, Any]:
    """Sampling by fba 0.1.0 left rounding errors, of either sign, where a variance is zero.

    Those are taken out, the smallest variances first, until what is left is a covariance.
    """
    W = np.array(system["process_covariance"], dtype=float)
    for state in np.argsort(np.diag(W)):
        variance, scale = W[state, state], np.sqrt(np.abs(np.diag(W))) + 1e-300
        if np.linalg.eigvalsh(W / scale / scale[:, None])[0] >= -1e-9:
            break
        W[state], W[:, state] = 0.0, 0.0
        W[state, state] = max(variance, 0.0)
    return system | {"process_covariance": W.tolist()}
