"""A query for Storm or PRISM. They get a model that is cut down to it, with plain names.

Both go wrong on least costs if a policy can loop: PRISM takes a loop that costs nothing for a way
to the target, and Storm refuses. So for an unbounded cost they get the reduced game.
"""

from dataclasses import replace

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.explicit.formats.convert import tightened, write
from fba.explicit.formats.model import Batch, Reward, Stream
from fba.explicit.formats.umb import write_umb
from fba.explicit.queries.graph import Graph
from fba.explicit.queries.kernels import Game
from fba.explicit.queries.query import Query
from fba.explicit.queries.reduction import aims_of, decide, reduce
from fba.explicit.tools import container, prism, storm
from fba.explicit.tools.tool import CheckerOptions, workspace
from fba.text import number, numbered_lines

PRECISION = "1e-14"
LEAK = 1e-14  # to the target, at each step; it lowers a cost by this much times the steps taken


def ask(engine: str, graph: Graph, cost: Floats, query: Query, options: CheckerOptions) -> Floats:
    """The checker's value of every state."""
    game = graph.game._replace(cost=cost)
    _require_support(engine, graph, query)
    if query.kind == "until" or query.steps is not None:
        values = _run(engine, _batch(game), query, options)
        return 1 - values if query.negated else values
    decided = decide(graph, cost, query)
    reduced = reduce(graph, cost, query, decided)
    whole = _to_one_target(reduced.game, LEAK if engine == "storm" and query.policy < 0 else 0)
    target = np.arange(whole.states) == graph.states
    query = replace(query, kind="cost", target=target, allowed=np.ones_like(target))
    values = _run(engine, whole, query, options)
    return np.where(decided.unknown, values[reduced.leader], decided.values)


def _require_support(engine: str, graph: Graph, query: Query) -> None:
    name, missing = "Storm" if engine == "storm" else "PRISM", ""
    window = query.after and not (query.after == query.steps == 1 and query.allowed.all())
    if window and query.steps is None and engine == "storm":
        missing = "bound such as F>=k"
    elif not graph.game.nature:
        return
    elif window and engine != "storm":
        missing = "bound such as F>=k or F[a,b] on intervals"
    elif not graph.is_fixed and (engine != "storm" or query.steps is None):
        missing = "such query where a lower bound is 0"
    elif query.kind == "instant":
        missing = "I=k on intervals"
    elif query.kind == "total" and query.steps is not None and engine != "storm":
        missing = "C<=k on intervals"
    if missing:
        raise InputError(f"{name} has no {missing}. Use --engine native.")


def _batch(game: Game) -> Batch:
    """Rows of plain probabilities are scaled, and successors ascend and differ."""
    choices, states = len(game.cost), len(game.first_choice) - 1
    choice = np.repeat(np.arange(choices), np.diff(game.first_branch))
    least, most = (
        np.bincount(choice, bound, choices)[choice] for bound in (game.lower, game.upper)
    )
    keys, place = np.unique(choice * states + game.target, return_inverse=True)
    scale = np.where(least == most, most, 1)
    lower, upper = (np.bincount(place, b / scale).clip(max=1) for b in (game.lower, game.upper))
    rows = np.searchsorted(keys // states, np.arange(choices + 1))
    action = np.zeros(choices, np.int64)
    return tightened(
        Batch(0, game.first_choice, rows, action, keys % states, lower, upper, (game.cost,))
    )


def _to_one_target(game: Game, leak: float) -> Batch:
    """One more state is the target. It, and each state that has no choice, gets a free move there.
    With a `leak`, every choice may lead there, so no loop is closed."""
    counts, last = np.append(np.diff(game.first_choice), 0), len(game.first_choice) - 1
    before = game.first_choice[counts == 0]
    lengths = np.insert(np.diff(game.first_branch), before, 1)
    ends, at = lengths.cumsum(), game.first_branch[before]
    target = np.insert(game.target, at, last)
    lower, upper = (np.insert(bound, at, 1.0) for bound in (game.lower, game.upper))
    if leak:
        target = np.insert(target, ends, last)
        lower, upper = (np.insert(bound * (1 - leak), ends, leak) for bound in (lower, upper))
        ends = (lengths + 1).cumsum()
    starts, cost = np.append(0, counts.clip(1).cumsum()), np.insert(game.cost, before, 0)
    return _batch(Game(starts, np.append(0, ends), target, lower, upper, cost, 1, game.nature))


def _path(query: Query) -> str:
    if query.kind != "until":
        paths = {"cost": 'F "target"', "total": f"C<={query.steps}", "instant": f"I={query.steps}"}
        return paths[query.kind]
    if query.after == query.steps == 1 and query.allowed.all():
        return 'X "target"'
    if query.steps is None:
        window = f">={query.after}" if query.after else ""
    else:
        window = f"[{query.after},{query.steps}]" if query.after else f"<={query.steps}"
    return f'"allowed" U{window} "target"'


def _run(engine: str, whole: Batch, query: Query, options: CheckerOptions) -> Floats:
    intervals = not np.array_equal(whole.lower, whole.upper)
    rewards = () if query.kind == "until" else (Reward("cost", query.reward),)
    stream = Stream(
        states=whole.states,
        batches=(whole if rewards else replace(whole, rewards=())).parts,
        labels={
            "init": np.array([0]),
            "target": np.flatnonzero(query.target),
            "allowed": np.flatnonzero(query.allowed),
        },
        action_name=lambda _: "",
        rewards=rewards,
        intervals=intervals,
    )
    policy, nature = ("max" if aim > 0 else "min" for aim in aims_of(query))
    head, tail = ("R" if rewards else "P") + policy, f"=? [ {_path(query)} ]"
    with workspace() as work:
        if engine == "storm":
            write_umb(work / "model.umb", stream, packed=False)
            mode = "NONE" if not intervals else "COOPERATIVE" if policy == nature else "ROBUST"
            arguments = "model.umb", "answer.npz", mode, PRECISION, head + tail
            storm.run_script(work, *arguments, timeout=options.timeout)
            with np.load(work / "answer.npz") as answer:
                return np.asarray(answer["vectors"][0])
        write(stream, work / "model.tra", "")
        asked = ["-importmodel", "model.all", "-pf", head + (nature if intervals else "") + tail]
        asked += ["-explicit", "-epsilon", PRECISION, "-maxiters", "2000000000"]
        asked += ["-exportvector", "values.txt"]
        if not rewards:  # a chance that creeps up from 0 would never pass a relative test
            asked.append("-absolute")
        tool = (container.launch if engine == "docker" else prism.launch)(asked, work, options)
        lines = numbered_lines(work / "values.txt") if (work / "values.txt").is_file() else ()
        values = np.array([number(line) for _, line in lines], dtype=float)
        if len(values) != whole.states or np.isnan(values).any():
            raise tool.failure("gave no usable answer.")
        return values
