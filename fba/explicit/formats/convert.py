"""Writes a model in any format, and repairs what is only spelling on the way."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fba.errors import InputError, InputWarning
from fba.explicit.formats.findings import PRISM_RELEASE
from fba.explicit.formats.model import Batch, Model, Size, Stream, joined
from fba.explicit.formats.names import beside, identifiers, model_suffix, unpacked
from fba.explicit.formats.render import render
from fba.explicit.formats.umb import write_umb


def files_of(stream: Stream, path: Path) -> dict[Path, tuple[str, dict[str, Any]]]:
    """The files that make up a model named like this, each with its template and its values."""
    suffix, stem = model_suffix(path), unpacked(path).stem
    files: dict[Path, tuple[str, dict[str, Any]]] = {path: (f"model{suffix}", {"named": True})}
    if suffix != ".tra":
        return files
    packing = path.name.removeprefix(unpacked(path).name)
    for ending in [".lab"] + [".sta"] * bool(stream.variables):
        files[path.with_name(stem + ending + packing)] = f"model{ending}", {}
    for index in range(len(stream.rewards)):
        for ending in (".srew",) if stream.rewards_states_only else (".srew", ".trew"):
            name = stem + str(index + 1) * (len(stream.rewards) > 1) + ending + packing
            files[path.with_name(name)] = f"model{ending}", {"reward": index, "named": True}
    return files


def companions(path: Path) -> list[Path]:
    """The files that are there, and would be read as parts of a .tra with this name."""
    endings = [
        ".lab",
        ".sta",
        ".srew",
        ".trew",
        *(f"{n}.{kind}rew" for n in range(1, 100) for kind in "st"),
    ]
    found = (beside(path, ending) for ending in endings) if model_suffix(path) == ".tra" else ()
    return list(filter(None, found))


def write(stream: Stream, path: Path, title: str) -> Size:
    if model_suffix(path) == ".umb":
        return write_umb(path, stream)
    for file, (template, values) in files_of(stream, path).items():
        render(file, template, stream, title=title, **values)
    return stream.size


def with_batch(model: Model, whole: Batch, **changes: Any) -> Model:
    return replace(model, whole=whole, batches=whole.parts, states=whole.states, **changes)


def tightened(whole: Batch) -> Batch:
    """The same distributions, with no transition that is never taken, and with no lower bound at 0
    that the other upper bounds keep above it."""
    if whole.lower.all():
        return whole
    choice, starts = whole.choice, whole.first_branch[:-1]
    least, most = (np.add.reduceat(bound, starts)[choice] for bound in (whole.lower, whole.upper))
    forced = np.minimum(1 - (most - whole.upper), whole.upper)
    lower = np.where((whole.lower == 0) & (forced > 1e-15), forced, whole.lower)
    kept = (lower > 0) | ((whole.upper > 0) & (least < 1))
    first_branch = np.searchsorted(choice[kept], np.arange(len(starts) + 1))
    return replace(
        whole,
        first_branch=first_branch,
        target=whole.target[kept],
        lower=lower[kept],
        upper=whole.upper[kept],
    )


def without_branch_rewards(model: Model) -> Model:
    """Where probabilities are plain, a choice takes the mean of its transitions' rewards. Where
    they are intervals, each rewarded transition passes through a new state, which takes a step."""
    whole, given = model.whole, [reward.branches for reward in model.rewards]
    if all(amounts is None for amounts in given):
        return model
    amounts = [0.0 * whole.lower if own is None else own for own in given]
    rewards = tuple(replace(reward, branches=None) for reward in model.rewards)
    if np.array_equal(whole.lower, whole.upper):
        starts = whole.first_branch[:-1]
        totals = np.add.reduceat(whole.lower, starts)
        means = (np.add.reduceat(own * whole.lower, starts) / totals for own in amounts)
        summed = tuple(own + mean for own, mean in zip(whole.rewards, means, strict=True))
        return with_batch(model, replace(whole, rewards=summed), rewards=rewards)
    at = np.flatnonzero(np.any(amounts, axis=0))
    each, target, ones = np.arange(len(at) + 1), whole.target.copy(), np.ones(len(at))
    target[at] = model.states + each[:-1]
    order = np.lexsort((target, whole.choice))
    detoured = replace(
        whole, target=target[order], lower=whole.lower[order], upper=whole.upper[order]
    )
    detours = Batch(
        0, each, each, 0 * at, whole.target[at], ones, ones, tuple(own[at] for own in amounts)
    )
    rewards = tuple(
        replace(r, states=None if r.states is None else np.pad(r.states, (0, len(at))))
        for r in rewards
    )
    return with_batch(
        model,
        joined([detoured, detours]),
        rewards=rewards,
        variables={},
        values=None,
        columns=None,
        has_unread_variables=model.has_unread_variables or bool(model.variables),
    )


def _with_rewards_on_states(chain: Model) -> Model:
    rewards = tuple(
        replace(reward, states=own if reward.states is None else reward.states + own)
        for reward, own in zip(chain.rewards, chain.whole.rewards, strict=True)
    )
    whole = replace(chain.whole, rewards=tuple(map(np.zeros_like, chain.whole.rewards)))
    return with_batch(chain, whole, rewards=rewards)


def repaired(model: Model, path: Path) -> Model:
    """As the checkers can read it from a file with this name. Each change is warned of."""

    def warn(message: str) -> None:
        warnings.warn(message, InputWarning, stacklevel=3)

    if not len(model.labels.get("init", ())):
        raise InputError('The model has no initial state. Give one the label "init".')
    if any(reward.branches is not None for reward in model.rewards):
        before, model = model.states, without_branch_rewards(model)
        means = "each choice has the mean of its transitions' rewards, so expected costs are kept"
        detours = (
            f"{model.states - before} new states carry them. Unbounded reachability and expected "
            "costs are kept; step bounds and the left side of an until are not"
        )
        warn(f"Rewards differ within a choice: {detours if model.states > before else means}.")
    for_prism = model_suffix(path) != ".drn"
    if for_prism and model.chain and model.intervals and any(map(np.any, model.whole.rewards)):
        model = _with_rewards_on_states(model)
        warn("Rewards on transitions went to their states, where PRISM needs an interval chain's.")
    if model.has_unread_variables:
        left = "Some variables are" if model.variables else "The variables are"
        warn(f"{left} left out. A query must not use them; with none left, x is a state's number.")
    if (suffix := model_suffix(path)) == ".pexp" or (suffix == ".tra" and unpacked(path) != path):
        warn(
            f"PRISM {PRISM_RELEASE} cannot read {path.name}, as later versions can. It reads .tra."
        )
    used = np.unique(model.whole.action).tolist()
    listed = {
        "action": [model.action_name(action) for action in used],
        "label": list(model.labels),
        "reward": [reward.name for reward in model.rewards],
        "variable": list(model.variables),
    }
    new = {kind: identifiers(names, kind[0]) for kind, names in listed.items()}
    for kind, names in new.items():
        if changed := [(old, name) for old, name in names.items() if old != name]:
            warn(
                f"{len(changed)} {kind}(s) became identifiers, as {changed[0][0]!r:.40} "
                f"became {changed[0][1]!r:.40}."
            )
    actions = {
        action: new["action"][name] for action, name in zip(used, listed["action"], strict=True)
    }
    return with_batch(
        model,
        tightened(model.whole) if model.intervals else model.whole,
        action_name=actions.__getitem__,
        labels={new["label"][name]: states for name, states in model.labels.items()},
        rewards=tuple(replace(reward, name=new["reward"][reward.name]) for reward in model.rewards),
        variables={new["variable"][name]: kind for name, kind in model.variables.items()},
    )
