"""Answers one P or R operator on a model: natively, or by a checker whose answer is then held
against the native one."""

import math
import time
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.explicit.formats import convert
from fba.explicit.formats.model import Model
from fba.explicit.queries import external, forwarding, native
from fba.explicit.queries.game import game_of, longest_row
from fba.explicit.queries.graph import Graph
from fba.explicit.queries.policies import require_room
from fba.explicit.queries.query import Query, Solved, UnsupportedError, UnverifiedError
from fba.explicit.queries.reduction import decide
from fba.explicit.queries.values import Value, exact
from fba.explicit.tools.tool import CheckerOptions
from fba.runtime import OutOfTimeError, seconds_left, within

AGREEMENT = 1e-6
LARGEST = 1e290  # reward; a billion steps of it do not overflow
CROSS_CHECK = (
    30.0  # seconds that the native engine gets beside a checker, or else the checker's own
)


@dataclass
class Notes:
    """On the operators of one query."""

    disagreement: str | None = None
    unconfirmed: str | None = None  # why the native engine gave no bounds
    checker_values: Floats | None = None  # of the last, by state
    policy: tuple[Query, Ints] | None = None  # of the last


@dataclass
class Engine:
    model: Model
    name: str
    options: CheckerOptions
    with_policy: bool = False
    notes: Notes = field(default_factory=Notes)

    @cached_property
    def _graph(self) -> Graph:
        return Graph(game_of(self.model.whole))

    def solve(self, query: Query, reward: int | None, by_graph: bool) -> Value:
        """With `by_graph`, a chance between 0 and 1 may be given as a half."""
        graph, cost, query = self._posed(query, reward)
        states = self.model.states
        if self.with_policy:
            require_room(max(query.steps or 0, query.after), states)
        if by_graph and query.steps is None and not (query.after or self.with_policy):
            decided = within(seconds_left(), lambda: decide(graph, cost, query))
            return exact(np.where(decided.unknown, 0.5, np.abs(decided.values)))
        if self.name == "native" or by_graph:
            solved = within(
                seconds_left(), lambda: native.solve(graph, cost, query, self.with_policy)
            )
        else:
            solved = self._checked(graph, cost, query)
        if not self.notes.unconfirmed:
            self.notes.policy = query, solved.chosen[:, :states]
        lower, upper = solved.lower[:states], solved.upper[:states]
        if query.kind == "until":
            return Value(lower, upper)
        error = (longest_row(graph.game) + 4) * 2.0**-52  # of the sums that made `cost`
        return Value(lower * (1 - error), upper * (1 + error))

    def forward(
        self, text: str, reason: UnsupportedError, meaning: forwarding.Meaning, *, part: bool
    ) -> Value:
        """The checker's own answer to a query, or to a `part` of one."""
        if self.name == "native":
            raise InputError(reason.cause, hint="--engine prism or storm would pass it on.")
        try:
            found = forwarding.forward(self.name, self.model, text, meaning, self._timed(), part)
        except InputError as error:
            raise InputError(f"{reason} {error}") from None
        self.notes.unconfirmed = f"This is the checker's answer, unconfirmed. In fba, {reason}"
        self.notes.checker_values = None if found.is_truth or not part else found.lower
        self.notes.policy = None
        return found

    def _timed(self) -> CheckerOptions:
        left = seconds_left()
        return replace(self.options, timeout=None if left == math.inf else max(left, 1e-3))

    def _posed(self, query: Query, reward: int | None) -> tuple[Graph, Floats, Query]:
        """With one cost per choice."""
        model, choices = self.model, len(self.model.whole.action)
        if reward is None:
            if query.kind == "instant":
                raise InputError("I=k needs a reward model: ask R.")
            return self._graph, np.full(choices, float(query.kind != "until")), query
        own, per_choice = model.rewards[reward], model.whole.rewards[reward]
        parts = own.states, own.branches, per_choice
        if any(part is not None and (part < 0).any() for part in parts):
            raise UnsupportedError(
                "the reward model has negative rewards, which are not supported."
            )
        if any(part is not None and (part > LARGEST).any() for part in parts):
            raise InputError(f"the reward model has rewards above {LARGEST:g}. Scale it down.")
        if query.kind == "instant":
            amounts = np.zeros(model.states) if own.states is None else own.states
            return self._graph, np.zeros(choices), replace(query, reward=amounts)
        one = convert.with_batch(model, replace(model.whole, rewards=(per_choice,)), rewards=(own,))
        one, graph = convert.without_branch_rewards(one), self._graph
        if more := one.states - model.states:
            if query.steps is not None:
                raise InputError(
                    "C<=k is not supported where rewards differ within a choice of intervals."
                )
            allowed = np.pad(query.allowed, (0, more), constant_values=True)
            query = replace(query, allowed=allowed, target=np.pad(query.target, (0, more)))
            graph = Graph(game_of(one.whole))
        cost, at_states = np.array(one.whole.rewards[0], float), one.rewards[0].states
        return graph, cost if at_states is None else cost + at_states[graph.source], query

    def _checked(self, graph: Graph, cost: Floats, query: Query) -> Solved:
        began, options = time.perf_counter(), self._timed()
        theirs = self.notes.checker_values = external.ask(self.name, graph, cost, query, options)
        allowed = min(max(CROSS_CHECK, time.perf_counter() - began), seconds_left() / 2)
        try:
            solved = within(allowed, lambda: native.solve(graph, cost, query, self.with_policy))
        except (OutOfTimeError, UnverifiedError) as error:
            self.notes.unconfirmed = "This is the checker's answer, unconfirmed: " + (
                str(error) or f"the native engine could not verify it in {allowed:.2g} s."
            )
            return Solved(theirs, theirs, np.empty((0, graph.states), np.int64))
        asked = self.model.labels["init"]
        close = np.isclose(theirs, solved.lower, rtol=AGREEMENT, atol=AGREEMENT)
        if not close.all():
            state = asked[close[asked].argmin()] if not close[asked].all() else close.argmin()
            self.notes.disagreement = (
                f"The checker gave {theirs[state]:.10g} in state {state}, where the value is "
                f"{solved.lower[state]:.10g}, and may have stopped early. "
                "The answer shown is the native engine's, which is verified."
            )
        return solved
