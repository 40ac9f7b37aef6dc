"""Has Storm build a model from the PRISM language or JANI, and reads what it built."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fba.errors import InputError
from fba.explicit.formats.convert import with_batch
from fba.explicit.formats.findings import Findings
from fba.explicit.formats.model import Model, with_variables
from fba.explicit.formats.names import model_suffix
from fba.explicit.formats.umb_reader import read_umb
from fba.explicit.sources.jani_source import jani_source
from fba.explicit.sources.prism_source import prism_source
from fba.explicit.sources.source import OWN_LABEL, Source
from fba.explicit.tools import storm
from fba.explicit.tools.tool import workspace


def build(
    path: Path, constants: Mapping[str, str], timeout: float | None
) -> tuple[Model, Findings]:
    jani = model_suffix(path) == ".jani"
    source = jani_source(path, constants) if jani else prism_source(path, constants)
    with workspace() as work:
        files = [work / f"{name}{source.suffix}" for name in ("model", "looping")]
        for file, text in zip(files, (source.text, source.looping), strict=True):
            file.write_text(text, encoding="utf-8", errors="replace")
        storm.run_script(work, *files, script="storm_building.py", timeout=timeout)
        if (work / "refusal.json").exists():
            raise _refusal(path, json.loads((work / "refusal.json").read_bytes()), files[0])
        model, found = read_umb(work / "model.umb")
        at_states = dict(np.load(work / "rewards.npz"))
    findings = Findings(())  # no checker has read the file as it stands
    for fault in found.of_level("fault"):
        findings.fault(path, 0, fault["message"], loads=True)
    if model.intervals and not model.whole.upper.all():  # as Storm stores an empty interval
        findings.fault(path, 0, "an interval's lower bound is above its upper bound")
    elif model.intervals and not model.whole.lower.all():
        findings.note(path, 0, "the lower bound is 0", "PRISM")
    rewards = [replace(r, states=at_states.get(r.name, r.states)) for r in model.rewards]
    return _as_in_source(replace(model, rewards=tuple(rewards)), source), findings


def _as_in_source(model: Model, source: Source) -> Model:
    places = {reward.name: at for at, reward in enumerate(model.rewards)}
    names = {places[name]: own for name, own in source.rewards.items() if name in places}
    whole = replace(model.whole, rewards=tuple(model.whole.rewards[at] for at in names))
    if model.intervals:  # those of updates with the same outcome were added up
        whole = replace(whole, upper=np.minimum(whole.upper, np.maximum(whole.lower, 1)))
    kinds = {name: kind for name, kind in model.variables.items() if name != "_OutOfBoundsBit"}
    labels = {name: at for name, at in model.labels.items() if name != "out_of_bounds"}
    return with_batch(
        with_variables(
            replace(model, variables={}, values=None, columns=None),
            kinds,
            lambda index: model.column(list(kinds)[index]).astype(np.int64, copy=False),
            unread=model.has_unread_variables,
        ),
        whole,
        rewards=tuple(replace(model.rewards[at], name=name) for at, name in names.items()),
        labels={name.removeprefix(OWN_LABEL): at for name, at in labels.items()},
        deadlocks=tuple(model.labels["deadlock"].tolist()),
        definitions=source.definitions,
        built=True,
    )


def _refusal(path: Path, message: str, copy: Path) -> InputError:
    message = re.sub(r"^\w+Exception: ", "", message).replace(str(copy), str(path))
    where = ""
    if found := re.match(r"Parsing error at ([0-9]+):[0-9]+:", message):
        where, message = f", line {found[1]}", message[found.end() :]
    message = " ".join(message.split()).removesuffix(" ^").rstrip(".")
    return InputError(f"{path}{where}: Storm cannot build it: {message:.400}.")
