"""Long safety tasks: Theorem 4 against the step-by-step certificate, and against the true plant."""

from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest

import fba
from fba.controller.wording import rounded_down
from fba.method import simulation
from fba.tube.margins import margins
from fba.tube.proof import steady
from fba.tube.proof.certificate import certify_loop
from fba.tube.proof.closed_loop import closed_loop
from tests.support import campaigns
from tests.support.regulators import REGULATORS, regulator_tables


@cache
def lane(horizon):
    return fba.synthesize(fba.load_problem("lane-keeping", overrides={"task.horizon": horizon}))


def test_ten_hours_need_no_more_than_a_short_plan(tmp_path):
    sizes = []
    for horizon in (150, 360_000, 10**9):
        assert lane(horizon).bound >= 0.9999
        fba.export_controller(lane(horizon), tmp_path / str(horizon))
        sizes.append((tmp_path / str(horizon) / "fba_controller.c").stat().st_size)
    assert max(sizes) == sizes[0]
    result = lane(360_000)
    assert 0 < 360_000 * result.risk_per_step < 1 - result.bound
    assert result.risk_per_hour == pytest.approx(36_000 * result.risk_per_step)
    assert "an hour if the sample period is in seconds" in str(result)


def test_the_steady_law_runs_until_the_horizon():
    controller = lane(360_000).controller
    agent, last = controller.start(), controller.law(0, 359_999)
    for _ in range(400):
        u = agent.step([0.05, 0])
    assert (agent.status, controller.decisions) == ("running", 360_000)
    assert u == pytest.approx(last.gain @ agent.mean + last.offset)


@pytest.mark.parametrize("kind", REGULATORS)
@pytest.mark.usefixtures("brief_search")
def test_the_later_steps_are_charged_what_the_recursion_charges_them(kind):
    result = fba.synthesize(fba.build_problem(**regulator_tables(1, kind, 20_000)))
    tube, task = result.controller, replace(result.problem.task, horizon=2000)
    problem = replace(result.problem, task=task)
    short = replace(tube, problem=problem)
    assert short.loop.later
    proved = certify_loop(problem, short.loop, tube.witness).risk
    stepped = certify_loop(problem, closed_loop(problem, tube.plan.prolonged(2000)), tube.witness)
    assert 1e-5 < stepped.risk * (1 - 1e-9) <= proved <= 1.02 * stepped.risk < 0.5


@pytest.mark.parametrize("seed", [0, 4])
@pytest.mark.usefixtures("brief_search")
def test_the_true_plant_bears_the_bound_out(seed):
    _, outcome = campaigns.hours(seed, 500, horizon=2500)
    assert outcome["bound over 0.1"]
    assert not outcome["contradicted"]
    assert not outcome["inputs outside their limits"]


def plant(A, B, C, W, V, mean, prior, stay, horizon=10**9, **more):
    system = {"A": A, "B": B, "C": C, "process_covariance": W, "measurement_covariance": V}
    return fba.build_problem(
        system=system | more,
        input={"lower": -3, "upper": 3},
        initial={"mean": mean, "covariance": prior},
        task={"horizon": horizon, "stay": stay},
    )


PUSHED, NARROW = ([[0.95, 0.1], [0, 1]], [0.1, 0], [1, 0], [1e-3, 0], 1e-3), {"x1": [-0.5, 0.5]}
CAR = [[1, 0.1], [0, 0.995]], [0, 0.1], np.eye(2), [0, 1e-3], [4, 0.01]
EASY = {
    "a known constant": (*PUSHED, [0, 0.5], [1e-3, 0], NARROW),
    "an unknown constant": (*PUSHED, [0, 0.5], [1e-3, 0.04], NARROW),
    "a biased sensor": (np.eye(2), [0.1, 0], [1, 1], [1e-4, 0], 1e-3, [0, 0], 2e-3, NARROW),
    "a position that grows": (*CAR, [0, 25], [1, 0.01], {"x2": [24, 26]}),
}


@pytest.mark.parametrize("case", EASY)
def test_constants_and_drift_do_not_spoil_an_easy_task(case):
    assert fba.synthesize(plant(*EASY[case])).bound > 0.9999


def test_a_loop_too_slow_for_the_proof_is_told_so(monkeypatch):
    monkeypatch.setattr(steady, "MOST_STEPS", 20)
    monkeypatch.setattr("fba.tube.advice.PATIENCE", 0.1)
    result = fba.synthesize(plant(1, 1e-5, 1, 1e-8, 1, 0, 0.01, {"x1": [-0.8, 0.8]}))
    assert "times less often" in result.advice[0]


def test_a_limited_coordinate_that_does_not_settle_is_refused_by_name():
    system = {"states": ["x", "v"], "A": [[1, 0.1], [0, 0.9]], "B": [0, 0.1], "C": [0, 1]}
    tables = {
        "system": system | {"process_covariance": 1e-4, "measurement_covariance": 1e-2},
        "input": {"lower": -1, "upper": 1},
        "initial": {"mean": [0, 0], "covariance": 1e-4},
    }
    free = fba.build_problem(**tables, task={"horizon": 10**6, "stay": {"v": [-1, 1]}})
    assert fba.synthesize(free).bound > 0.9999
    held = fba.build_problem(**tables, task={"horizon": 10**6, "stay": {"x": [-1e4, 1e4]}})
    with pytest.raises(fba.InputError, match=r"x does not settle.*No sensor sees"):
        fba.synthesize(held)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method.bound": "risk"}, "task.horizon"),
        ({"task.goal": [{"e1": [0, 1]}]}, "with a goal"),
        ({"task.avoid": [{"e1": [0.6, 1], "during": [0, 9000]}]}, "step 9,001"),
        ({"task.horizon": 10**9 + 1}, "task.horizon"),
    ],
)
def test_what_cannot_be_that_long_is_refused(changes, message):
    with pytest.raises(fba.InputError, match=message):
        fba.synthesize(
            fba.load_problem("lane-keeping", "domain", overrides={"task.horizon": 10**6} | changes)
        )


@pytest.mark.usefixtures("blank_figures")
def test_simulate_and_the_report_say_how_much_they_ran(run, here, monkeypatch):
    lane(360_000).save("run")
    assert fba.load_result("run").to_dict() == lane(360_000).to_dict()
    said = run("simulate", "run", "--runs", 50, "--steps", 300)
    assert "first 300 of the horizon's 360,000" in said
    assert "decision" not in said
    monkeypatch.setattr(simulation, "MOST_STEPS", 500)
    run("report", "run", "--runs", 50, "-o", "report.html")
    page = (here / "report.html").read_text()
    assert all(words in page for words in ("first 500 of", "Phase margin", "an hour"))


def test_the_margins_are_python_controls():
    tube = lane(360_000).controller
    A, B, C = (getattr(tube.problem.system, name) for name in "ABC")
    K, G = tube.hold.gain, tube.plan.filter_gains[-1]
    forget = np.eye(4) - G @ C
    compensator = control.ss((A + B @ K) @ forget, (A + B @ K) @ G, K @ forget, K @ G, 1)
    loop = -compensator * control.ss(A, B, C, 0, 1)
    frequencies = np.geomspace(1e-3, 3.14, 4000)
    gains, phases, _, _, crossings, _ = control.stability_margins(
        control.frd(loop, frequencies), returnall=True
    )
    (own,) = margins(tube)
    assert own.most_gain == pytest.approx(gains[gains > 1].min(), rel=1e-2)
    assert own.least_gain == pytest.approx(gains[gains < 1].max(initial=0), abs=1e-2)
    assert own.phase == pytest.approx(np.abs(phases).min(), abs=0.2)
    assert own.delay == pytest.approx((np.radians(phases % 360) / crossings).min(), rel=1e-2)


def test_a_bound_has_the_digits_that_it_has_earned():
    shown = [rounded_down(bound) for bound in (0.5, 0.9999, 0.999999999, 0.99998769, 1.0)]
    assert shown == ["0.5000", "0.99990", "0.9999999990", "0.999987", "1.0000"]
    assert "0.000000" not in str(lane(150))
