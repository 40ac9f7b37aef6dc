"""Large files are split by a kernel. It must read what is read line by line in small ones."""

import random
import shutil

import pytest

import fba
from fba.explicit.sources.opening import read_model
from tests.support import small
from tests.support.random_imdps import random_imdp, write_drn

pytestmark = pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")
SLIPS = [*" \t019-[],:#x/é\n", "", "//", "9" * 20]


def reading(file):
    try:
        model, findings, _ = read_model(file)
    except fba.InputError as error:
        return str(error)
    found = sorted(map(str, findings.of_level("fault", "refusal", "note")))
    if findings.of_level("fault"):
        return found
    whole = model.whole
    arrays = whole.first_choice, whole.first_branch, whole.target, whole.lower, whole.upper
    rewards = [(str(reward.states), str(reward.branches)) for reward in model.rewards]
    actions = list(map(model.action_name, whole.action.tolist()))
    return found, [a.tolist() for a in (*arrays, *whole.rewards)], rewards, actions, model.kind


@pytest.mark.parametrize("name", ["m.drn", "m.tra", "m.pexp", "storm-explicit.tra"])
def test_the_kernel_reads_the_same_in_blocks_of_any_size(name, here, monkeypatch):
    write_drn(random_imdp(3), here / "made.drn")
    if name.startswith("m."):
        fba.convert("made.drn", name)
    else:
        for ending in (".tra", ".lab"):
            shutil.copy((small.DATA / "models" / name).with_suffix(ending), here)
    files, rng = sorted(set(here.iterdir()) - {here / "made.drn"}), random.Random(0)
    for attempt in range(40):
        text = (file := rng.choice(files)).read_text()
        at = rng.randrange(len(text))
        if attempt:
            file.write_text(text[:at] + rng.choice(SLIPS) + text[at + rng.randrange(2) :], "utf-8")
        expected = reading(here / name)
        with monkeypatch.context() as patch:
            patch.setattr("fba.explicit.formats.blocks.FEWEST_SPLIT", 0)
            patch.setattr("fba.explicit.formats.blocks.CHARACTERS", rng.choice([30, 90, 9999]))
            assert reading(here / name) == expected
        file.write_text(text)
