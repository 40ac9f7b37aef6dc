"""`fba inspect` on other people's files. The right answers are what PRISM and Storm say of them."""

import tarfile

import pytest

import fba
from tests.support import small

MODELS = small.DATA / "models"


def sizes(found):
    return found["states"], found["choices"], found["transitions"]


@pytest.mark.parametrize(
    ("name", "checker", "said"),
    [
        ("reward-after-label.drn", "Storm", "must come before the labels"),
        ("broken-srew.tra", "PRISM", "broken-srew.srew:2"),
        ("no-initial.tra", "PRISM", "no initial state"),
        ("bare-number.tra", "PRISM", "'0.5' must be an interval"),
        ("space-in-interval.tra", "PRISM", "no space"),
        ("tabs.tra", "PRISM", "no tab"),
        ("dash-label.tra", "PRISM", "'no-fly' is not an identifier"),
        ("real-valued-sta.tra", "PRISM", "not all integers"),
        ("dtmc-two-actions.drn", "Storm", "one action only"),
        ("deadlock.drn", "Storm", "every state needs an action"),
        ("numeric-actions.tra", "PRISM", "(4 like this)"),
    ],
)
def test_a_file_that_its_checker_refuses(name, checker, said, run):
    output = run("inspect", MODELS / name, status=1)
    assert said in output
    assert f"INVALID for {checker}" in output
    assert len(run("inspect", MODELS / name, "--json", status=1)["faults"]) <= 2


@pytest.mark.parametrize(
    ("name", "checkers"),
    [
        ("init-listed-twice.tra", ["PRISM"]),
        ("initial-row.tra", ["PRISM"]),
        ("one-file.pexp", ["PRISM"]),
        ("chain-no-action-lines.drn", ["Storm"]),
        ("zero-lower.drn", ["Storm"]),
        ("storm-explicit.tra", ["Storm"]),
        ("outside-zipped.drn.gz", ["Storm"]),
        ("written-by-prism.drn", []),
        ("written-by-prism.umb", ["PRISM", "Storm"]),
    ],
)
def test_a_file_that_loads(name, checkers, run):
    found = run("inspect", MODELS / name, "--json")
    assert (sizes(found), found["valid_for"]) == ((3, 3, 4), checkers)
    assert (found["labels"]["init"], found["unreachable"]) == (1, 0)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("written-by-prism.drn", "Storm would refuse"),
        ("zero-lower.drn", "PRISM would refuse"),
        ("seven-digits.tra", "0.9999999, which is taken for 1"),
    ],
)
def test_notes(name, said, run):
    assert said in run("inspect", MODELS / name)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("state-reward.tra", "cost 5"),
        ("numbered-reward.tra", "cost 4"),
        ("second-reward.drn", "costs time 0, fuel 5"),
    ],
)
def test_no_reward_is_dropped(name, said, run):
    assert said in run("inspect", MODELS / name, "--state", 0)


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("m.tra", (MODELS / "ctmc-rates.tra").read_text(), "CTMC"),
        ("m.tra", "2 2\n0 1 3\n1 0 0.5\n", "CTMC"),
        ("m.tra", "1 1 1 1\n0 0 0 1 0\n", "POMDP"),
        ("m.tra", "1 1 1\n0 0 0 go\n", "LTS"),
        ("m.tra", "ma\n0 a\n* 0 1\n", "Markov automaton"),
        ("m.drn", "@type: POMDP\n@nr_states\n1\n@model\n", "POMDP"),
        ("m.drn", "@type: DTMC\n@parameters\np\n@nr_states\n1\n@model\n", "parametric"),
    ],
)
def test_a_kind_that_is_not_supported_is_named(name, text, kind, run, here):
    (here / name).write_text(text)
    (message,) = run("inspect", name, status=2).splitlines()
    assert kind in message
    assert "not supported" in message


def test_rows_out_of_order_are_all_read(run, here):
    rows = "3 4 5\n1 0 1 [1,1]\n0 1 1 [1,1]\n0 0 2 [0.5,0.5]\n2 0 2 [1,1]\n0 0 1 [0.5,0.5]\n"
    (here / "m.tra").write_text(rows)
    assert sizes(run("inspect", "m.tra", "--json")) == (3, 4, 5)
    (here / "m.tra").write_text(rows.replace("[1,1]", "1").replace("[0.5,0.5]", "1/2"))
    assert "do not ascend; PRISM would refuse" in run("inspect", "m.tra", status=1)


def test_storms_reward_files(run, here):
    for ending in (".tra", ".lab"):
        (here / f"m{ending}").write_bytes((MODELS / f"storm-explicit{ending}").read_bytes())
    (here / "m.time.state.rew").write_text("0 2\n")
    (here / "m.time.trans.rew").write_text("0 0 1 4\n")
    assert run("check", "m.tra", "--query", 'R{"time"}=? [F x>0]', "--json")["value"] == 3


@pytest.mark.parametrize("command", [["solve"], ["export", "-o", "x"], ["verify"]])
def test_a_model_given_as_a_problem_points_to_check(command, run):
    assert "`fba check`" in run(*command, MODELS / "outside.drn", status=2)


def test_the_action_that_the_policy_takes_is_marked(run):
    run("solve", MODELS / "line.toml", "-o", "run")
    actions = run("inspect", "run", "--state", "0.25@0", "--json")["state"]["actions"]
    (chosen,) = [action for action in actions if action["chosen"]]
    assert chosen["target"] == fba.load_result("run").controller.law([0.25], 0).target.tolist()
    assert "chosen by the policy" in run("inspect", "run", "--state", "0.25@0")


def test_a_file_packed_as_storm_packs_it(run):
    with tarfile.open("m.drn.xz", "w:xz") as archive:
        archive.add(MODELS / "outside.drn", "inside.drn")
    assert sizes(run("inspect", "m.drn.xz", "--json")) == (3, 3, 4)


def test_storm_counts_no_transition_that_is_never_taken(run, here):
    (here / "m.tra").write_text("mdp\n0 0 0 0.0 go\n0 0 1 1 go\n")
    found = run("inspect", "m.tra", "--json")
    assert (sizes(found), found["deadlocks"]) == ((2, 2, 2), 1)
