"""The keys that came with the forward grid: reading, saving, showing, refusing and simulating."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pytest

import fba
from fba.controller.agent import Agent
from fba.controller.wording import guarantee
from fba.grid.first_grid import with_grid
from fba.inspection.problem import described
from fba.method.result import Result
from fba.method.sampled import runs_for
from fba.problem.definition import Problem
from fba.reading.build import from_document
from fba.reading.load import apply_overrides, read_problem
from fba.reading.saved import from_saved
from fba.results.methods import prepare

MATRICES = {"system.dynamics": None, "system.states": ["x"], "system.A": 1}
NO_INPUT = {"system.inputs": [], "system.dynamics.x": "x", "input.lower": None, "input.upper": None}
ENDLESS = {"task.horizon": float("inf")}
CURVED = {"system.dynamics.x": "x + sin(u)"}
NOISY = {"system.sensors": {"y": "x"}, "system.measurement_covariance": 0.1}
ANGLE = {"system.angles": ["x"], "grid.lower": -3.1416, "grid.upper": 3.1416}


def with_w(kind, numbers, each_step=True):
    parameter = {kind: numbers, "each_step": each_step}
    return {"parameters.w": parameter, "system.dynamics.x": "x + u + w"}


def document(*changes):
    system = {"inputs": ["u"], "dynamics": {"x": "x + u"}, "sensors": "exact"}
    tables = {
        "system": system | {"process_covariance": 0.04},
        "input": {"lower": -1, "upper": 1},
        "initial": {"mean": 0, "covariance": 0},
        "task": {"horizon": 5, "goal": [{"x": [2, 3]}]},
        "grid": {"lower": -4, "upper": 4},
    }
    for change in changes:
        apply_overrides(tables, change)
    return tables


def read(*changes):
    return from_document(document(*changes))


FORWARD_ONLY = [
    ("input.values", {"input.values": {"u": [1, -1, 0]}}, "u is one of -1, 0, 1"),
    ("system.inputs", NO_INPUT, "none"),
    ("system.inputs", NO_INPUT | MATRICES, "none"),
    ("task.horizon", ENDLESS, "sooner or later"),
    ("parameters.w.within", with_w("within", [-1, 1]), "anywhere from -1 to 1"),
    ("parameters.w.samples", with_w("samples", [3, 1, 2], False), "known by 3 samples"),
]
OTHERS = [
    ("", ANGLE, "Angles: x"),
    ("", with_w("triangular", [0, 1, 3]), "with mode 1"),
    ("", with_w("choice", [[0, 0.25], [1, 0.75]]), "0 with chance 0.25 or 1 with chance 0.75"),
    ("", CURVED, "sensors are exact"),
    ("", CURVED | NOISY | {"method.levels": 3}, "Abstraction: forward"),
    ("", NO_INPUT | {"system.time": "continuous", "system.sample_period": 0.1}, "none"),
]


@pytest.mark.parametrize(("_", "change", "shown"), FORWARD_ONLY + OTHERS)
def test_each_key_chooses_the_forward_grid_and_is_saved_and_shown(_, change, shown):
    problem = read(change)
    assert (problem.method.bound, problem.method.abstraction) == ("risk", "forward")
    assert not problem.is_sampled
    for saved in (problem.to_dict(), problem.as_written()):
        again = from_saved(json.loads(json.dumps(saved, allow_nan=False)))
        assert (saved["format"], again.to_dict()) == (4, problem.to_dict())
    data, text = described(problem)
    assert shown in text
    assert not re.search("10,?000", f"{text}{json.dumps(data)}{problem!r}")


@pytest.mark.parametrize(("key", "change", "_"), FORWARD_ONLY)
def test_the_other_methods_refuse_it_by_name(key, change, _):
    with pytest.raises(fba.InputError, match=f"^{key}: a tube cannot take .* Use --forward"):
        prepare(read(change, {"method.bound": "tube"}))
    with pytest.raises(fba.InputError, match=f"^{key}: the backward grid cannot take"):
        with_grid(read(change, {"method.abstraction": "backward"}))


@pytest.mark.parametrize("change", [ENDLESS, with_w("within", [-1, 1])])
def test_runs_give_no_bound_for_the_worst_value_or_for_ever(change):
    with pytest.raises(fba.InputError, match="without --samples"):
        runs_for(read(change, {"method.certificate": "samples"}))


FORWARD = {"method.abstraction": "forward"}


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ([], ("risk", None, "proof")),
        ([CURVED, NOISY], ("tube", None, "samples")),
        ([CURVED, NOISY, FORWARD, {"method.certificate": "proof"}], ("risk", "forward", "proof")),
        ([CURVED, FORWARD, {"method.bound": "tube"}], ("tube", None, "samples")),
        ([CURVED, {"method.bound": "best"}], ("best", "forward", "samples")),
        ([with_w("normal", [0, 1])], ("risk", "forward", "proof")),
        ([with_w("samples", [0, 1])], ("risk", "forward", "samples")),
    ],
)
def test_the_method_where_the_file_does_not_say(changes, method):
    found = read(*changes).method
    assert (found.bound, found.abstraction, found.certificate) == method


def test_the_best_of_both_samples_its_tube_and_proves_its_grid():
    problem = read(CURVED, {"method.bound": "best"})
    assert [problem.with_bound(bound).is_sampled for bound in ("tube", "risk")] == [True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_w("within", [1, -1]), r"parameters.w.within: .* Give \[low, high\]"),
        (with_w("triangular", [0, 3, 1]), r"parameters.w.triangular: .* \[low, mode, high\]"),
        (with_w("choice", [[0, 0.5], [1, 0.4]]), "parameters.w.choice: .* add up to 0.9"),
        (with_w("choice", [[0, 1.5], [1, -0.5]]), "parameters.w.choice: a chance is negative"),
        (with_w("samples", [1, float("nan")]), "parameters.w.samples: holds NaN.* entry 2"),
        (with_w("choice", [-1, 1]), r"parameters.w.choice: .* \[\[-1, 0.5\], \[1, 0.5\]\]"),
        (with_w("samples", "gusts.parquet"), "parameters.w.samples: .* no file that fba reads"),
        (with_w("samples", [[1, 2], [3, 4]]), "parameters.w.samples: its size is 2 x 2"),
        (with_w("samples", 1000), "parameters.w.samples: is one number"),
        (with_w("samples", [1, 2]) | {"method.certificate": "proof"}, "known only by samples"),
        ({"system.angles": ["y"]}, "system.angles: 'y' is not a state"),
        ({"system.angles": ["x", "x"]}, "system.angles: has 'x' twice"),
        ({"system.angles": ["x"]}, "grid.upper: x is an angle"),
        (ANGLE | {"task.goal": [{"x": [1, "inf"]}]}, r"task.goal\[0\].x: is an angle"),
        (ANGLE | {"task.goal": [{"x": [-4, 4]}]}, "the whole circle"),
        (ANGLE | {"task.goal": [{"x": [4, -4]}]}, "is empty"),
        ({"input.values": {"v": [0, 1]}}, "input.values: 'v' is not in system.inputs"),
        ({"input.values": {"u": [0, 2]}}, "input.values.u: 2 is outside"),
        ({"input.values": {"u": [1, 1]}}, "input.values.u: has 1 different"),
        ({"input.values": {"u": [0, 1]}, "input.H": 1, "input.h": 1}, "input.values.u: input.H"),
        ({"input.values": {"u": [0, 1]}, "input.initial": 0.5}, "input.initial: is outside"),
        ({"system.inputs": [], "system.dynamics.x": "x"}, "input.lower: system.inputs is empty"),
        (NO_INPUT | MATRICES | {"system.B": 1}, "system.B: system.inputs is empty"),
        (NO_INPUT | {"method.levels": 2}, "method.levels: the plant has no inputs"),
        ({"method.levels": 2.5}, "method.levels: give a whole number"),
        ({"method.levels": [2, 2]}, "method.levels: its size is 2"),
        (FORWARD | {"method.bound": "tube"}, "method.abstraction: "),
        ({"system.sensors": "Exact"}, 'system.sensors: should be "exact"'),
        ({"system.sensors": None}, "system.measurement_covariance: missing"),
        ({"system.measurement_covariance": 1}, 'system.sensors is "exact"'),
        ({"task.horizon": -float("inf")}, "task.horizon: "),
        ({"task.horizon": None}, "task.horizon: "),
        ({"task.horizon": "forever"}, "task.horizon: .* or inf"),
        (ENDLESS | {"task.avoid": [{"x": [5, 6], "during": [0, 20_000]}]}, "with no deadline"),
    ],
)
def test_bad_input_is_refused_by_its_key(change, message):
    with pytest.raises(fba.InputError, match=message):
        read(change)


def test_samples_come_from_a_file_and_are_saved_as_numbers(here):
    (here / "gusts.csv").write_text("0.5\n-0.25\n0.125\n")
    (here / "p.json").write_text(json.dumps(document(with_w("samples", "gusts.csv"))))
    problem = from_saved(read_problem("p.json", None, None, None).to_dict())
    assert problem.equations.random[0].samples.tolist() == [-0.25, 0.125, 0.5]
    assert "no proof: it rests on the 3 samples of w" in guarantee(problem, 0.5, 1)


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("gust (m/s)\r\n0,5\r\n-0,25\r\n", [-0.25, 0.5]),
        (",gust\n0,0.5\n1,-0.25\n", [-0.25, 0.5]),
        ("sensor 2,0.5,-0.25\n", [-0.25, 0.5]),
        ("time (s),demand (kW)\n5,3\n7,12\n", "has 2 headings"),
        ("about 0.125,0.5,-0.25\n", "line 1: 'about 0.125' is not a number"),
    ],
)
@pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")
def test_a_file_of_samples_is_read_whole_or_refused(text, outcome, here):
    (here / "gusts.csv").write_text(text)
    (here / "p.json").write_text(json.dumps(document(with_w("samples", "gusts.csv"))))
    if isinstance(outcome, str):
        with pytest.raises(fba.InputError, match=f"parameters.w.samples: .*{outcome}"):
            fba.load_problem("p.json")
    else:
        assert fba.load_problem("p.json").equations.random[0].samples.tolist() == outcome


def test_an_input_saturates_to_a_listed_value():
    limits = read({"input.values": {"u": [-1, 0.2, 1]}}).input
    assert limits.saturate(np.array([[-7], [-0.3], [0.7]])).ravel().tolist() == [-1, 0.2, 1]


def test_the_guarantee_says_what_it_covers():
    words = guarantee(read(ENDLESS, with_w("within", [-1, 2])), 0.5, 1)
    assert "reaches the goal sooner or later" in words
    assert "for every sequence of w in [-1, 2]" in words
    safety = read(ENDLESS, NO_INPUT, {"task.goal": [], "task.stay": {"x": [-1, 1]}})
    assert "no input, the true state stays inside task.stay for ever" in guarantee(safety, 0.5, 1)


class Idle(Agent):
    def step(self, y):
        self._problem.written["steps"] = self._time = self._time + 1
        return np.zeros((len(y), len(self._problem.system.inputs)))


@dataclass
class NoControl:
    problem: Problem
    group, grid, warnings, is_table = 1, None, (), False

    def start(self, batch):
        return Idle(self.problem, batch)


def simulated(problem, bound, **options):
    result = Result(NoControl(problem), bound, bound, "native", 0, False, {}, (), {})
    return fba.simulate(result, runs=2000, **options)


@pytest.mark.parametrize("by_formula", [False, True])
def test_a_gambler_with_no_deadline_plays_to_the_end(by_formula):
    """From 0, fair steps of 1 reach 2 before -3 with probability 3/5."""
    walk = {"parameters.w": {"choice": [[-1, 0.5], [1, 0.5]], "each_step": True}}
    walk |= {"system.dynamics.x": "x + w", "system.process_covariance": 0}
    walk |= {"task.avoid": [{"x": [-4, -2.5]}]}
    if by_formula:
        walk |= {"task.goal": [], "task.formula": "F rich", "regions.rich": {"x": [1.5, 3]}}
    problem = read(ENDLESS, NO_INPUT, walk)
    whole = simulated(problem, 0.6)
    assert whole.confidence_interval[0] < 0.6 < whole.confidence_interval[1]
    assert not whole.warnings
    assert problem.written["steps"] < 200
    assert simulated(problem, 0.7).contradicted
    cut = simulated(problem, 0.6, steps=2)
    assert (cut.success_rate < 0.3, cut.contradicted) == (True, False)
    assert "still going after 2 steps" in cut.warnings[0]


def test_a_simulation_tries_the_ends_of_a_range():
    """Only the upper end itself reaches the goal."""
    problem = read(with_w("within", [0, 0.5], False), {"system.process_covariance": 0})
    found = simulated(problem, 0, overrides={"task.goal": [{"x": [2.5, 3]}]})
    assert found.confidence_interval[0] < 1 / 3 < found.confidence_interval[1]
    assert "worst values" in found.warnings[0]
    assert found.sampled_bound is None


def test_another_plant_keeps_the_angles_and_may_have_no_input():
    task = {"task.goal": [{"x": [2 * np.pi - 1, 2 * np.pi + 1]}]}
    problem, other = read(NO_INPUT, ANGLE, task), read(NO_INPUT, MATRICES)
    assert simulated(problem, 0, plant=other).success_rate == 1


def test_a_tube_takes_the_further_distributions(brief_search):
    gain = {"parameters.k": {"triangular": [0.8, 1, 1.1]}, "system.dynamics.x": "x + k * u + w"}
    changes = with_w("choice", [[-0.1, 0.5], [0.1, 0.5]]), gain, {"method.runs": 2000}
    result = fba.synthesize(read(*changes, {"method.bound": "tube"}))
    assert (result.certificate, result.bound > 0.9) == ("samples", True)
