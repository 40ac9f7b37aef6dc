"""A model's sizes, labels, rewards and shape, for `fba inspect`."""

from typing import Any

import numpy as np

from fba.arrays import Bools
from fba.explicit.formats.model import Model, gathered

EXAMPLES = 10
_AT_ONCE = 1 << 14  # transitions


def reachable(model: Model) -> Bools:
    """From the initial states, or from state 0 if there is none."""
    whole, seen = model.whole, np.zeros(model.states, bool)
    starts, initial = (
        whole.first_branch[whole.first_choice],
        model.labels.get("init", np.zeros(0, int)),
    )
    pending = [np.asarray(initial) if len(initial) else np.arange(min(model.states, 1))]
    seen[pending[0]] = True
    while pending:
        states = pending.pop()
        if len(states) > 1 and (starts[states + 1] - starts[states]).sum() > _AT_ONCE:
            pending += np.array_split(states, 2)
            continue
        at = gathered(starts, states)[1]
        targets = whole.target[at][whole.upper[at] > 0]
        if len(new := np.unique(targets[~seen[targets]])):
            seen[new] = True
            pending.append(new)
    return seen


def survey(model: Model) -> dict[str, Any]:
    whole, unreachable = model.whole, np.flatnonzero(~reachable(model))
    least, total, greatest, count = np.inf, 0.0, 0.0, 0
    with np.errstate(all="ignore"):
        for batch in whole.parts(_AT_ONCE):
            widths = (batch.upper - batch.lower)[batch.upper > batch.lower]
            least, greatest = widths.min(initial=least), widths.max(initial=greatest)
            total, count = total + widths.sum(), count + len(widths)
    spread = {"min": float(least), "mean": float(total) / max(count, 1), "max": float(greatest)}
    rewards = [
        {"name": reward.name}
        | {
            place: 0 if amounts is None else int(np.count_nonzero(amounts))
            for place, amounts in (
                ("states", reward.states),
                ("choices", own),
                ("transitions", reward.branches),
            )
        }
        for reward, own in zip(model.rewards, whole.rewards, strict=True)
    ]
    return {
        "type": model.kind,
        "built": model.built,
        "states": model.states,
        "choices": len(whole.action),
        "transitions": len(whole.target),
        "labels": {name: len(states) for name, states in model.labels.items()},
        "rewards": rewards,
        "variables": list(model.variables),
        "intervals": count,
        "interval_widths": spread if count and np.isfinite(total) else None,
        "deadlocks": len(model.deadlocks),
        "deadlock_examples": list(model.deadlocks[:EXAMPLES]),
        "unreachable": len(unreachable),
        "unreachable_examples": unreachable[:EXAMPLES].tolist(),
    }
