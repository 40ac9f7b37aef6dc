"""The table [method], and what it comes to where the file does not say."""

from dataclasses import replace

from fba.errors import InputError
from fba.problem.definition import LONGEST_PLAN, MethodSettings, Problem
from fba.reading import schema
from fba.reading.matrices import MatrixReader, for_each

MOST_LEVELS = 10_000  # of one input


def read_method(table: schema.MethodTable, reader: MatrixReader, p: int) -> MethodSettings:
    """With a stand-in for the bound and the certificate, which `with_defaults` then chooses."""
    if table.abstraction == "forward" and table.bound in ("margin", "tube"):
        raise InputError(
            f'method.abstraction: "forward" is for the grid\'s bound "risk", but method.bound is '
            f'"{table.bound}". Drop one of them.'
        )
    given, levels = MethodSettings(**table.model_dump()), _levels(table, reader, p)
    return replace(given, bound="risk", certificate="proof", levels=levels)


def _levels(table: schema.MethodTable, reader: MatrixReader, p: int) -> tuple[int, ...] | None:
    if table.levels is None:
        return None
    if not p:
        raise InputError("method.levels: the plant has no inputs. Leave it out.")
    levels = reader.vector("method.levels", for_each(table.levels, p), p)
    if (levels < 1).any() or (levels > MOST_LEVELS).any() or (levels % 1).any():
        raise InputError(
            f"method.levels: give a whole number from 1 to {MOST_LEVELS:,}, or one for each input."
        )
    return tuple(int(count) for count in levels)


def with_defaults(problem: Problem, given: schema.MethodTable) -> Problem:
    has_grid, abstraction = bool(problem.domain and not problem.cost), given.abstraction
    if has_grid and not abstraction and given.bound not in ("margin", "tube"):
        abstraction = "forward" if _needs_forward(problem) else None
    bound = given.bound or ("risk" if abstraction or (has_grid and not problem.varying) else "tube")
    why = problem.why_no_gaussian_proof
    if abstraction == "forward" and (bound == "risk" or given.certificate == "proof"):
        sampled = problem.parameters_of("samples")
        why = f"{sampled[0]} is known only by samples" if sampled else None
    if why and given.certificate == "proof":
        raise InputError(f'method.certificate: there is no proof, as {why}. Set it to "samples".')
    certificate = given.certificate or ("samples" if why else "proof")
    if certificate == "samples" and problem.task.horizon > LONGEST_PLAN:
        raise InputError(
            f"task.horizon: a bound from samples covers up to {LONGEST_PLAN:,} steps. Shorten it, "
            "or drop --samples."
        )
    method = replace(problem.method, bound=bound, certificate=certificate, abstraction=abstraction)
    return replace(problem, method=method)


def _needs_forward(problem: Problem) -> bool:
    """A problem with none of the keys that came with the forward grid keeps its earlier method."""
    if problem.forward_only or problem.task.angles:
        return True
    eq = problem.equations
    has_hidden = eq and (eq.random or len(problem.system.states) > len(eq.names))
    return problem.has_newest_keys and bool(problem.varying or has_hidden)
