"""Tasks as formulas, by both methods: their bounds, their files, and what is said of them."""

import json
from functools import cache
from itertools import permutations

import numpy as np
import pytest

import fba
from fba.grid.abstraction.levels import MISS, NO_CLAIM
from fba.grid.abstraction.partition import Landing, Partition
from fba.tube.proof.legs import along, on_schedule
from fba.tube.proof.plan import Chances
from tests.support import small, true_plant
from tests.support.campaigns import formulas
from tests.support.formula_problems import KINDS
from tests.support.marks import engines

METHODS = pytest.mark.parametrize("bound", ["risk", "tube"])


def box(left, right, low, high, **window):
    return {"x": [left, right], "y": [low, high], **window}


def tables(task, regions=None, bound="risk", noise=0.01, cells=20, horizon=24):
    system = {"states": ["x", "y"], "A": np.eye(2), "B": np.eye(2), "C": np.eye(2)}
    return {
        "system": system | {"process_covariance": noise, "measurement_covariance": noise},
        "input": {"lower": [-1.5] * 2, "upper": [1.5] * 2},
        "initial": {"mean": [1, 1], "covariance": noise},
        "regions": regions or {},
        "task": {"horizon": horizon} | ({"formula": task} if isinstance(task, str) else task),
        "grid": {"lower": [0, 0], "upper": [10, 10], "cells": cells},
        "method": {"bound": bound},
    }


def solved(*arguments, **options):
    return fba.synthesize(fba.build_problem(**tables(*arguments, **options)))


@cache
def key_and_door(bound):
    return fba.synthesize(fba.load_problem("key-and-door", overrides={"method.bound": bound}))


@METHODS
def test_the_key_is_fetched_before_the_door_is_passed(bound):
    result = key_and_door(bound)
    assert result.bound >= 0.999
    agent, x, seen = result.controller.start(), np.array([1.0, 1.0]), []
    for _ in range(41):
        seen.append(x := x + agent.step(x))
    x, y = np.array(seen).T
    assert 0 < (x > 8).argmax() < (y > 4.5).argmax() < (y > 8).argmax()
    assert (agent.status, agent.stage) == ("goal-claimed", result.problem.task.automaton.final)


def test_the_tube_finds_a_better_order_than_the_written_one():
    result = fba.synthesize(fba.load_problem("three-sites", overrides={"method.bound": "tube"}))
    assert result.bound >= 0.999
    assert "to pump, then tank, then mast" in str(result)


LANES = {"lane": box(0, 6, 0, 2), "bay": box(6, 8, 0, 8), "dock": box(5, 8, 8, 9.8)}


@METHODS
@pytest.mark.parametrize(
    "formula", ["lane U bay", "lane U (bay & F dock)", "(lane | bay) U dock", "lane U (bay U dock)"]
)
@pytest.mark.filterwarnings("ignore:.*is not used")
def test_regions_that_only_touch_can_be_crossed(formula, bound):
    result = solved(formula, LANES, bound, noise=0.003, cells=30)
    assert result.bound > 0.99
    assert not fba.simulate(result, runs=2000).contradicted


PLACES = {
    "a": [box(6, 7, 1, 2)],
    "b": [box(5, 6.2, 5, 6.2)],
    "c": [box(1, 2, 4, 5), box(1.5, 2.5, 4.5, 5.6, during=[4, 12])],
    "rock": [box(3, 4, 1.5, 3), box(3.5, 5, 3.5, 4)],
    "room": [box(0.2, 8, 0.2, 8)],
}
SAYS = {
    "F c & G !rock": {"goal": PLACES["c"], "avoid": PLACES["rock"]},
    "F a | F b": {"goal": PLACES["a"] + PLACES["b"]},
    "G room & F (a & F (b & F c))": {
        "visit": PLACES["a"] + PLACES["b"],
        "goal": PLACES["c"],
        "stay": PLACES["room"],
    },
    "G (room & !rock)": {"stay": PLACES["room"], "avoid": PLACES["rock"]},
}


@METHODS
@pytest.mark.parametrize("formula", SAYS)
@pytest.mark.filterwarnings("ignore:.*is not used")
def test_a_formula_gets_the_bound_of_the_keys_that_say_the_same(formula, bound, brief_search):
    options = {"bound": bound, "noise": 0.06, "horizon": 14}
    expected = solved(SAYS[formula], **options).bound
    assert solved(formula, PLACES, **options).bound == pytest.approx(expected, abs=1e-6)
    assert expected > 0.1


@pytest.mark.parametrize(
    ("bound", "names", "within"), [("risk", "abc", 1e-6), ("tube", "ab", 1e-3)]
)
def test_any_order_is_as_good_as_the_best(bound, names, within, brief_search):
    options = {"regions": {name: PLACES[name][:1] for name in names}, "bound": bound}
    options |= {"noise": 0.03, "horizon": 4 * len(names)}
    orders = ("F (" + " & F (".join(own) + ")" * len(own) for own in permutations(names))
    fixed = [solved(order, **options) for order in orders]
    best = max(result.bound for result in fixed)
    assert 0.2 < best < 0.9999
    assert solved(" & ".join(f"F {name}" for name in names), **options).bound >= best - within


@pytest.mark.parametrize("index", [*range(0, 2 * len(KINDS), 2), 3])
def test_no_random_formula_is_contradicted(index, brief_search):
    _, outcome = formulas(index, 4000)
    assert outcome["bound over 0.1"]
    assert not any(outcome[key] for key in ("contradicted", "simulators differ"))


@METHODS
def test_a_claim_pays_for_what_becomes_unsafe_with_it(bound, brief_search):
    """The start is in `a`, and in `bad` with a chance of a half. `a` cannot be claimed later."""
    regions = {"a": [box(0, 2, 0, 2, during=[0, 0])], "bad": [box(0, 1, 0, 2, during=[0, 0])]}
    own = tables("F (a & (!bad U b))", regions | {"b": [box(4, 7, 0, 3)]}, bound)
    result = fba.synthesize(fba.build_problem(**own))
    tree = "F", ("&", "a", ("U", ("!", "bad"), "b"))
    assert true_plant.simulate(own, result.controller, 4000, 0, tree).rate == pytest.approx(
        0.5, abs=0.03
    )
    assert result.bound <= 0.5
    assert result.bound > 0.49 or bound == "tube"  # which charges the stop and the leg apart


@cache
def choice():
    """It branches at the start and later, and its unsafe set changes."""
    regions = {
        "a": box(2, 5, 0, 3),
        "b": box(0, 4, 2, 5),
        "c": box(3, 6, 3, 6),
        "w": box(2, 3, 2, 3),
    }
    own = tables("(F a & (!w U b)) | (!a U c)", regions, noise=0.1, cells=5, horizon=4)
    return fba.build_problem(**own | {"grid": {"lower": [0, 0], "upper": [6, 6], "cells": 6}})


@engines("storm", "prism")
@pytest.mark.parametrize("layout", ["compact", "flat", "policy"])
def test_a_checker_finds_the_native_value_of_the_product(engine, layout):
    native, result = (
        fba.synthesize(choice()),
        fba.synthesize(choice(), engine=engine, layout=layout),
    )
    assert 0.2 < native.value < 0.999
    assert result.checker_value == pytest.approx(native.value, abs=1e-6)
    assert result.bound == pytest.approx(native.bound, abs=1e-6)


@pytest.mark.storm
@pytest.mark.parametrize("form", ["prism", "drn", "umb"])
def test_every_format_holds_the_product(form, run, here):
    (here / "choice.json").write_text(json.dumps(choice().to_dict()))
    run("export", "choice.json", "--format", form, "-o", "out")
    manifest = json.loads((here / "out/manifest.json").read_text())
    assert manifest["format"] == 3
    assert {"F a", "(!w) U b", "nothing"} <= {own["pending"] for own in manifest["stages"]}
    checked = run("check", "out", "--query", manifest["query"]["prism"], "--json")
    assert 1 - checked["value"] == pytest.approx(fba.synthesize(choice()).value, abs=1e-6)


@METHODS
def test_a_saved_run_is_inspected_drawn_and_reported(bound, run, here, blank_figures):
    key_and_door(bound).save("run")
    found = run("inspect", "run", "--json")
    assert found["valid"]
    assert found["automaton"][0]["pending"] == "((!door) U key) & (F home)"
    assert 'q0 -> q2 [label="key"]' in run("inspect", "run", "--dot")
    if bound == "risk":
        assert "Pending: F home" in run("inspect", "run", "--state", "8.5,1@9", "--stage", "2")
    run("report", "run", "-o", "page.html", "--runs", 50)
    page = (here / "page.html").read_text()
    assert "Stay outside door until in key." in page
    assert "key, then home" in page


def test_show_prints_every_bracket_and_the_stages(run):
    text = run("show", "three-sites")
    assert "satisfy (F mast) & (F pump) & (F tank) & (G (!hill))." in text
    assert "the task is done in stage 7" in text


def test_a_region_can_be_set_and_may_use_parameters():
    changes = {"parameters.edge": 7, "regions.key": {"x": ["edge", "edge + 2"], "y": [0, 2]}}
    problem = fba.load_problem("key-and-door", overrides=changes)
    assert problem.task.named["key"].upper.tolist() == [[9, 2]]
    assert problem.as_written()["regions"]["key"]["x"] == ["edge", "edge + 2"]


def test_one_limit_of_a_region_can_be_set():
    problem = fba.load_problem("key-and-door", overrides={"regions.key.x": [7, 9]})
    assert problem.task.named["key"].lower.tolist() == [[7, 0.5]]
    with pytest.raises(fba.InputError, match="wall has several boxes"):
        fba.load_problem("key-and-door", overrides={"regions.wall.x": [7, 9]})


def test_the_margin_bound_refuses_a_formula():
    with pytest.raises(fba.InputError, match=r'"margin" does not cover task\.formula'):
        fba.load_problem("key-and-door", overrides=small.PAPER)


def test_a_nonlinear_plant_gets_a_bound_from_samples():
    own = tables("(!a U b) & F a", {"a": box(3, 5, 0, 3), "b": box(7, 9, 0.5, 2.5)}, "tube")
    own["system"] = {
        "dynamics": {"x": "x + sin(u1)", "y": "y + u2 + 0.1*cos(x)"},
        "sensors": {"gx": "x", "gy": "y"},
        "process_covariance": 0.005,
        "measurement_covariance": 0.005,
    }
    result = fba.synthesize(fba.build_problem(**own | {"method": {"runs": 4000}, "grid": None}))
    assert (result.certificate, result.controller.order) == ("samples", "b, then a")
    assert result.bound > 0.99


def test_with_a_cost_the_cheapest_choice_is_taken(brief_search):
    regions = {"far": box(8, 9.5, 8, 9.5), "near": box(3, 4, 0.5, 1.5), "end": box(1, 3, 3, 5)}
    own = tables({"formula": "F ((far | near) & F end)", "threshold": 0.99}, regions, "tube")
    result = fba.synthesize(fba.build_problem(**own, cost={"squares": {"u1": 1, "u2": 1}}))
    assert result.satisfied
    assert result.controller.plan.states.max() < 5


def on_a_line(formula, regions, bound="risk", **method):
    problem = small.line({"horizon": 14, "stay": {"x": [-9, 9]}}).to_dict()
    del problem["format"]
    task, method = {"horizon": 14, "formula": formula}, {"bound": bound, **method}
    return fba.synthesize(
        fba.build_problem(**problem | {"regions": regions, "task": task, "method": method})
    )


@METHODS
@pytest.mark.parametrize("formula", ["G open & F late", "open U late"])
def test_a_step_at_which_nothing_is_safe_is_charged_between_decisions_too(
    formula, bound, brief_search
):
    halves, spells = ([-np.inf, 6], [6, np.inf]), ([0, 2], [4, np.inf])
    regions = {"open": [{"x": x, "during": during} for x in halves for during in spells]}
    result = on_a_line(
        formula, regions | {"late": {"x": [6, 8], "during": [4, 14]}}, bound, group=2
    )
    assert (result.bound, fba.simulate(result, runs=100).success_rate) == (0, 0)


@METHODS
@pytest.mark.parametrize("formula", ["G open & F dock", "open U dock", "F (dock & F !open)"])
def test_a_region_may_close_for_good(formula, bound):
    regions = {"open": {"x": [-np.inf, 9], "during": [0, 8]}, "dock": {"x": [6, 8]}}
    assert on_a_line(formula, regions, bound).bound > 0.999


def test_advice_ignores_what_opens_after_the_horizon(brief_search, monkeypatch):
    monkeypatch.setattr("fba.tube.advice.try_out", lambda *_: {})
    regions = {"far": {"x": [200, 201]}, "shut": {"x": [199, 200.5], "during": [0, 14]}}
    assert "cannot be done" in on_a_line("F (far & !shut)", regions, "tube").advice[0]


def test_one_claim_ends_every_until_that_waits_for_its_region():
    regions = {"a": {"x": [4, 6], "during": [4, 4]}, "v": {"x": [-5, -2]}, "lane": {"x": [-3, 8]}}
    assert on_a_line("(!v U a) & (lane U a) & F a", regions).bound > 0.9999


@METHODS
def test_an_alternative_loses_nothing_where_the_start_is_between_two_boxes(bound):
    regions = {"s": [{"x": [-1, 0]}, {"x": [0, 4]}], "a": {"x": [4, 6]}, "far": {"x": [90, 91]}}
    assert on_a_line("(s U a) | F far", regions, bound).bound > 0.9999


def test_a_start_outside_the_formula_is_named():
    with pytest.raises(fba.InputError, match="needs a at step 0"):
        on_a_line("a & F b", {"a": {"x": [2, 3]}, "b": {"x": [4, 5]}})


def test_the_tube_fetches_a_far_key_before_many_near_places(brief_search):
    places = {
        name: box(x, x + 1.5, y, y + 1.5)
        for name, x, y in zip("abcd", (0, 3, 0, 3), (6, 6, 9, 9), strict=True)
    }
    changes = {"regions": places | {"key": box(14, 15.5, 0.5, 2)}, "task.horizon": 80}
    changes |= {"task.formula": "(!door U key) & F home & F a & F b & F c & F d & G !wall"}
    changes |= {"method.bound": "tube", "grid.lower": [-2, -2], "grid.upper": [17, 12]}
    result = fba.synthesize(fba.load_problem("key-and-door", overrides=changes))
    assert result.bound > 0.999
    assert result.controller.order.startswith("key")


def test_a_leg_is_charged_from_the_first_chance_before_it_until_the_last_that_ends_it():
    regions = {"a": [box(0, 2, 0, 2)], "bad": [box(3, 4, 5, 6)], "b": [box(6, 8, 0, 2)]}
    way = along(fba.build_problem(**tables("F (a & (!bad U b))", regions)), ((0, 0), (1, 0)))
    chances = [Chances(0, np.array(steps), np.zeros(2, bool)) for steps in ([3, 4, 5], [8, 9])]
    assert on_schedule(way, chances).task.avoid.during.tolist() == [[3, 8]]


def test_each_edge_keeps_its_own_bound_on_missing_when_levels_are_joined():
    problem = fba.build_problem(**tables({"goal": [box(6, 8, 0, 2)]}))
    levels = np.random.default_rng(0).integers(0, NO_CLAIM + 1, (3, 20, 20))
    landing = Landing.of(Partition(problem.grid, (np.empty(0),) * 2), list(levels))
    expected = np.append(MISS, np.inf)[np.moveaxis(levels, 0, -1)]
    assert np.array_equal(landing.misses[landing.level], expected)


def test_sixty_stops_in_order():
    stops = [box(at / 10, at / 10 + 3, 0, 3) for at in range(60)]
    formula = " & ".join(f"F (s{at}" for at in range(60)) + ")" * 60
    regions = {f"s{at}": stop for at, stop in enumerate(stops)}
    for given in ((formula, regions), ({"visit": stops[:-1], "goal": stops[-1]},)):
        on_grid = fba.build_problem(**tables(*given))
        assert on_grid.task.automaton.final == 60
    assert solved(formula, regions, "tube").bound > 0.999
