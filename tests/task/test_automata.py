"""Formulas: their syntax, and their automata against the definition."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

import fba
from fba.method.referee import Referee
from fba.reading.formula import MOST_DEPTH
from fba.task.wording import in_sentences
from tests.support import formula_traces

LINE = {name: {"x": [2 * at, 2 * at + 1]} for at, name in enumerate("abcdefghijklmnop")}


def task_of(formula, regions=LINE, **task):
    return formula_traces.task_of(formula, regions, **task)


def test_the_automaton_and_the_referee_accept_exactly_when_the_definition_does():
    found = [formula_traces.compared(seed, 200) for seed in range(60)]
    assert not [seed for seed, own in enumerate(found) if own["contradicted"]]
    assert sum(own["with traces of both kinds"] for own in found) > 48


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("F a & F b", "(F a) & (F b)"),
        ("!a U b", "(!a) U b"),
        ("F a | b & F c", "(F a) | (b & (F c))"),
        ("F!a&G!b", "(F (!a)) & (G (!b))"),
        ('F(\n"a"\t& F b)', "F (a & (F b))"),
    ],
)
def test_precedence(text, bracketed):
    assert str(task_of(text).formula) == bracketed


def test_any_name_can_be_quoted():
    names = ["F", "loading-bay", "two words", "Tür", "a.b"]
    text = 'F "F" & F loading-bay & F "two words" & F Tu\u0308r & F "a.b"'
    task = task_of(text, dict(zip(names, LINE.values(), strict=False)))
    assert list(task.mentioned) == names
    assert task_of(str(task.formula), dict.fromkeys(names, LINE["a"])).formula == task.formula


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F aa", "'aa' is not in [regions]. Did you mean 'a'?"),
        ("a U b & c", "a U beside another binary operator needs brackets"),
        ("a | b U c", "needs brackets"),
        ("a U b U c", "needs brackets"),
        ("X a", "the next step, X, is not supported"),
        ("F (a & X b)", "the next step, X, is not supported"),
        ("a W b", "weak until and release"),
        ("G (a -> F b)", "an implication is not supported"),
        ("F<=10 a", "a time bound is not supported"),
        ("F[2,5] a", "a time bound is not supported"),
        ("F a && F b", "write & for and"),
        ("F a and F b", "write & for and"),
        ("<> a", "write F for eventually"),
        ("Pmax=? [ F a ]", "only the formula inside"),
        ("F x > 3", "limits belong in [regions]"),
        ("GF a", "again and again"),
        ("G F a", "G takes only a formula with no F, G or U"),
        ("F G a", "G is not supported there"),
        ("F a | G b", "G is not supported there"),
        ("!F a", "write G !a"),
        ("(F a) U b", "the left side of U takes only"),
        ("F (a", "a bracket is not closed"),
        ("F a &", "at its end: a name or a bracket was expected"),
        ("F a F b", "at character 5"),
        ("", "at its end"),
        ("F " * 5000 + "a", "nested over the limit of 210 deep"),
        ("F (a & b)", "cannot be met, as no safe state has room to meet a & b"),
        ("F a & G !a", "cannot be met"),
        ("F a & G b", "cannot be met"),
        ("(!a U b) & (!b U a)", "cannot be met"),
        ("G a & G b", "leaves no room at step 0"),
        ("G !(a & b)", "asks for nothing"),
        (" & ".join(f"F {name}" for name in LINE), "over the limit of 1,024 states"),
        (" & ".join(f"((a U {name}) | F {name})" for name in LINE), "over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_formula_is_refused_by_name(text, message):
    with pytest.raises(fba.InputError, match=re.escape(message)):
        task_of(text)


def test_windows_in_the_wrong_order_cannot_be_met():
    regions = {"a": LINE["a"] | {"during": [8, 9]}, "b": LINE["b"] | {"during": [2, 3]}}
    assert [edge.name for edge in task_of("F a & F b", regions).automaton.edges] == ["b", "a"]
    with pytest.raises(fba.InputError, match="windows `during` leave no step for b"):
        task_of("F (a & F b)", regions)


def test_a_formula_takes_the_place_of_the_goal():
    with pytest.raises(fba.InputError, match=r"task\.goal: cannot stand beside task\.formula"):
        task_of("F a", goal=LINE["a"])


def test_ten_places_in_any_order_are_within_the_limit():
    assert task_of(" & ".join(f"F {name}" for name in "abcdefghij")).automaton.final == 1023


def test_regions_that_touch_leave_no_unsafe_sliver():
    task = task_of("a U b", {"a": {"x": [0, 1]}, "b": {"x": [1, 2]}})
    inside = task.unsafe_by_stage[0].contain(np.array([[-0.1, 0], [0.5, 0], [1, 0], [2.1, 0]]))
    assert inside.tolist() == [True, False, False, True]


def test_the_stages_do_not_depend_on_the_hashes_of_names():
    """Saved runs refer to them by number."""
    program = "import fba; print(fba.load_problem('three-sites').task.automaton.described())"
    other = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": other}, text=True
    )
    assert printed.strip() == str(fba.load_problem("three-sites").task.automaton.described())


@pytest.mark.parametrize("opening", ["F (a & ", "F (a | ", "(b | a & ", "! ("])
def test_the_deepest_formula_is_within_pythons_recursion(opening):
    levels = 1 if opening == "! (" else 2
    count = (MOST_DEPTH - 3) // levels
    regions = {"a": LINE["a"], "b": {"x": [0, 3]}}
    task = task_of("F (" + opening * count + "b" + ")" * (count + 1), regions)
    assert task_of(str(task.formula), regions).formula == task.formula
    assert in_sentences(task.formula)
    referee = Referee(task, 1)
    referee.see(0, np.array([[0.5, 0]]))
    assert referee.verdict().succeeded == formula_traces.accepts(task, np.array([[[0.5, 0]]]))
