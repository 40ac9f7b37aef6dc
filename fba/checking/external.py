"""A query for Storm or PRISM. They get a model that is cut down to it, with plain names.

Both go wrong on least costs if a policy can loop: PRISM takes a loop that costs nothing for a way
to the target, and Storm refuses. So such loops are merged first.
"""

from dataclasses import replace

import numpy as np

from fba.arrays import Bools, Floats
from fba.checkers import container, prism, storm
from fba.checkers.tool import CheckerOptions, workspace
from fba.checking.graph import Graph
from fba.checking.query import Query
from fba.formats.convert import write
from fba.formats.model import Batch, Reward, Stream, joined
from fba.formats.umb import write_umb
from fba.text import number, numbered_lines

PRECISION = "1e-14"
LEAK = 1e-14  # to the target, at each step; it lowers a cost by this much times the steps taken


def ask(engine: str, whole: Batch, query: Query, options: CheckerOptions) -> Floats:
    """The checker's value of every state."""
    states, infinite = whole.states, np.zeros(whole.states, bool)
    if query.kind == "cost" and query.steps is None:
        graph = Graph(whole)
        infinite = ~graph.surely_reaching(query.target, query.policy, np.zeros(states, np.int64))
        query = replace(query, target=query.target | infinite)
        if query.policy < 0:
            whole = _without_loops(whole, graph, query, infinite, leak=engine == "storm")
    target, allowed = (
        np.pad(own, (0, whole.states - states), constant_values=True)
        for own in (query.target, query.allowed)
    )
    intervals = not np.array_equal(whole.lower, whole.upper)
    stream = Stream(
        states=whole.states,
        batches=whole.parts,
        labels={
            "init": np.array([0]),
            "target": np.flatnonzero(target),
            "allowed": np.flatnonzero(allowed),
        },
        action_name=lambda _: "",
        rewards=(Reward("cost"),) * len(whole.rewards),
        intervals=intervals,
    )
    policy, nature = ("max" if aim > 0 else "min" for aim in (query.policy, query.nature))
    bound = "" if query.steps is None else f"<={query.steps}"
    paths = {
        "until": f'"allowed" U{bound} "target"',
        "next": 'X "target"',
        "cost": f"C{bound}" if bound else 'F "target"',
    }
    head, tail = "PR"[query.kind == "cost"] + policy, f"=? [ {paths[query.kind]} ]"
    with workspace() as work:
        if engine == "storm":
            write_umb(work / "model.umb", stream, packed=False)
            mode = "NONE" if not intervals else "COOPERATIVE" if policy == nature else "ROBUST"
            arguments = "model.umb", "answer.npz", mode, PRECISION, head + tail
            storm.run_script(work, *arguments, timeout=options.timeout)
            with np.load(work / "answer.npz") as answer:
                values = answer["vectors"][0]
        else:
            write(stream, work / "model.tra", "")
            asked = [
                "-importmodel",
                "model.all",
                "-pf",
                head + nature * intervals + tail,
                "-explicit",
            ]
            asked += [
                "-epsilon",
                PRECISION,
                "-maxiters",
                "2000000000",
                "-exportvector",
                "values.txt",
            ]
            tool = (container.launch if engine == "docker" else prism.launch)(asked, work, options)
            lines = numbered_lines(work / "values.txt") if (work / "values.txt").is_file() else ()
            values = np.array([number(line) for _, line in lines], dtype=float)
            if len(values) != whole.states:
                raise tool.failure("gave no usable answer.")
    return np.where(infinite, np.inf, values[:states])


def _without_loops(whole: Batch, graph: Graph, query: Query, infinite: Bools, leak: bool) -> Batch:
    """The states of a loop that costs nothing get one leader, which has all their ways out.
    Choices that may never reach the target go. With `leak`, no other loop is closed either."""
    source, states = graph.source, np.arange(whole.states)
    usable = graph.within(~infinite) & ~query.target[source]
    label, inner = graph.end_components(usable & (whole.rewards[0] == 0))
    leader = np.zeros(whole.states, np.int64)
    leader[label] = states
    leader = np.where(np.bincount(source, inner, whole.states) > 0, leader[label], states)
    # One more state is a target, to which the targets lead, and the leaks.
    led, kept = np.flatnonzero((leader != states) | query.target), np.flatnonzero(usable & ~inner)
    to = np.append(np.where(query.target, whole.states, leader)[led], whole.states)
    each, ones = np.arange(len(to) + 1), np.ones(len(to))
    both = joined([whole, Batch(0, each, each, 0 * to, to, ones, ones, (0 * ones,))])
    owners = np.concatenate([leader[source[kept]], led, [whole.states]])
    order = owners.argsort(kind="stable")
    merged = both.chosen(
        np.append(kept, len(source) + each[:-1])[order], owners[order], whole.states + 1
    )
    ends = merged.first_branch[1:]
    if not leak:
        return merged
    leaking = merged.target[ends - 1] != whole.states
    kept_share = np.where(leaking, 1 - LEAK, 1)[merged.choice]
    return replace(
        merged,
        first_branch=merged.first_branch + np.append(0, leaking.cumsum()),
        target=np.insert(merged.target, ends[leaking], whole.states),
        lower=np.insert(merged.lower * kept_share, ends[leaking], LEAK),
        upper=np.insert(merged.upper * kept_share, ends[leaking], LEAK),
    )
