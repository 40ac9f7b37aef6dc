"""What a checker said about an iMDP of ours."""

from dataclasses import dataclass, field

from fba.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Answer:
    """What a checker said. It proposes a policy, by its values or outright; it proves nothing."""

    value: float | None  # of the initial state; a policy may come without
    values: Floats | None = None  # (decisions + 1, stages, sources)
    actions: Ints | None = None  # (decisions, stages, sources)
    timings: dict[str, float] = field(default_factory=dict)
