"""Both bounds of a forward grid, against closed forms."""

import numpy as np
import pytest
from scipy.special import ndtr

import fba
from fba.grid.forward.linearising import linearised
from fba.results.methods import certify_again
from tests.support.forward import line

EACH = {"each_step": True}
NARROW = {"horizon": 1, "stay": {"x": [-0.25, 0.25]}}


def within(deviation, mean=0.0, half=0.5):
    return ndtr((half - mean) / deviation) - ndtr((-half - mean) / deviation)


def with_p(dynamics, law, **more):
    return {"dynamics": dynamics, "parameters": {"p": law}, "process_covariance": 0, **more}


TRUTHS = {
    "a Gaussian": ({"dynamics": "sin(x)"}, within(0.2)),
    "an input that cancels a drift": ({"dynamics": "x + 0.5 + u"}, within(0.2)),
    "a uniform noise": (with_p("x + p", {"uniform": [-1, 0.25], **EACH}), 0.6),
    "a triangular one": (with_p("x + 2 * p", {"triangular": [-0.5, 0, 0.5], **EACH}), 0.75),
    "modes": (
        {"dynamics": "x + p", "parameters": {"p": {"choice": [[0, 0.7], [0.4, 0.3]], **EACH}}},
        0.7 * within(0.2) + 0.3 * within(0.2, 0.4),
    ),
    "a noise that does not add": (with_p("x + p^3", {"uniform": [0, 1], **EACH}), 0.5 ** (1 / 3)),
    "a normal that does not add": (
        with_p("x + p * p", {"normal": [0, 0.5], **EACH}),
        within(0.5, 0, 0.5**0.5),
    ),
    "continuous time": (
        {"dynamics": "-x + 1e-9 * x^3", "time": "continuous", "sample_period": 1},
        within((0.02 * (1 - np.exp(-2))) ** 0.5),
    ),
    "a held input": (
        {
            "dynamics": "x + 0.1 + u / 5",
            "process_covariance": 0.0004,
            "task": {"horizon": 4, "stay": {"x": [-0.05, 0.05], "during": [4, 4]}},
            "method": {"group": 4},
        },
        within(0.04, 0, 0.05),
    ),
    "the time": (
        {
            "dynamics": "x + t / 2",
            "task": {"horizon": 2, "goal": {"x": [-0.5, 0.5], "during": [2, 2]}},
        },
        within(0.08**0.5, 0.5),
    ),
}


@pytest.mark.parametrize(("keys", "truth"), TRUTHS.values(), ids=TRUTHS)
def test_the_bounds_close_in_on_the_truth(keys, truth):
    result = fba.synthesize(line(**keys, cells=2000))
    assert result.certificate == "proof" and result.abstraction == "forward"
    assert truth - 0.06 < result.bound <= truth <= result.upper_bound
    assert result.upper_bound < truth + 0.06 or "u" in keys["dynamics"]
    assert certify_again(result)[1] == pytest.approx(result.bound, abs=1e-12)


def test_a_range_gets_its_worst_value_and_the_upper_bound_its_best():
    result = fba.synthesize(line("x + p", parameters={"p": {"within": [-0.1, 0.3]}}, cells=1000))
    assert result.bound == pytest.approx(within(0.2, 0.3) - 0.005, abs=0.005)
    assert result.upper_bound == pytest.approx(within(0.2) + 0.001, abs=0.001)


def test_a_drift_that_is_drawn_once_is_not_drawn_anew():
    task = {"horizon": 12, "stay": {"x": [-1.5, 1.5]}}
    law = {"choice": [[-0.2, 0.5], [0.2, 0.5]]}
    once, anew = (line(**with_p("x + p", p, task=task, cells=400)) for p in (law, law | EACH))
    assert fba.synthesize(once).bound == 0 and fba.synthesize(anew).bound > 0.9


def test_samples_are_charged_their_band():
    samples = np.random.default_rng(0).uniform(-1, 0.25, 20_000)
    result = fba.synthesize(line(**with_p("x + p", {"samples": samples, **EACH}, cells=400)))
    assert (result.certificate, result.doubt, result.runs) == ("samples", 1e-6, None)
    assert 0.5 < result.bound < 0.6 - 0.019 and 0.6 + 0.019 < result.upper_bound < 0.7


def test_a_noisy_reading_costs_what_its_wrong_side_does():
    """From 0.1 the input must be low. A reading under 0 makes it high."""
    keys = {"process_covariance": 1e-4, "measurement_covariance": 0.01, "mean": 0.1, "cells": 400}
    task = {"horizon": 1, "stay": {"x": [-0.3, 0.3]}}
    result = fba.synthesize(line("sign(x) * 0.5 + u", task=task, **keys))
    assert ndtr(0.8) < result.bound <= ndtr(1.1) and result.upper_bound == 1
    assert fba.simulate(result).success_rate == pytest.approx(result.bound, abs=0.04)


@pytest.mark.parametrize("face", [{"avoid": {"x": [0, 0]}}, {"avoid": {"x": [-1, 0]}}])
def test_a_start_on_the_face_of_an_obstacle_fails(face):
    assert fba.synthesize(line("x + 1", task={"horizon": 1, **face})).bound == 0
    result = fba.synthesize(line("x + 1", task={"horizon": 1, **face}, mean=0.15))
    assert result.bound > 0.999 and result.bound_from(0.0) == 0


def test_the_steps_of_a_held_input_cannot_jump_a_wall():
    task = {"horizon": 4, "goal": {"x": [1, 2]}, "avoid": {"x": [0.5, 0.7]}}
    keys = {"process_covariance": 1e-6, "method": {"group": 4}}
    assert fba.synthesize(line("x + 0.36", task=task, **keys)).bound == 0
    assert fba.synthesize(line("x + 0.36", task=task | {"avoid": []}, **keys)).bound > 0.999


def test_with_no_deadline_a_walk_gets_its_share_of_the_way():
    task = {"horizon": np.inf, "goal": {"x": [1, 2]}, "avoid": {"x": [-2, -1]}}
    result = fba.synthesize(line("x", task=task, process_covariance=0.25, cells=800))
    assert 0.47 < result.bound < 0.5 < result.upper_bound < 0.53


def test_with_no_deadline_nature_may_hold_the_plant_for_ever():
    task, law = {"horizon": np.inf, "goal": {"x": [1, 2]}}, {"within": [0, 0.5], **EACH}
    assert fba.synthesize(line(**with_p("x / 2 + 2 * p", law, task=task))).bound == 0


@pytest.mark.parametrize(("gust", "bound"), [(0.2, 1), (0.6, 0)])
def test_safety_for_ever_needs_an_input_that_outdoes_the_noise(gust, bound):
    task, law = {"horizon": np.inf, "stay": {"x": [-1, 1]}}, {"uniform": [-gust, gust], **EACH}
    result = fba.synthesize(line(**with_p("1.1 * x + u + p", law, task=task)))
    assert result.bound == pytest.approx(bound, abs=1e-8)


def test_what_has_no_value_fails():
    task = {"horizon": 2, "stay": {"x": [-2, 2]}}
    result = fba.synthesize(line("0 * x + 1e-3 * sqrt(x + 0.1)", task=task, cells=800))
    assert result.bound == pytest.approx(ndtr(0.5) - 0.01, abs=0.012) and result.bound < ndtr(0.502)


def small(system, task, *, mean, parameters=None, regions=None, cells=80, group=1):
    """On [-2, 2] for each state, with no input and no noise unless it says so."""
    plain = {"inputs": [], "process_covariance": 0} | (
        {} if "C" in system else {"sensors": "exact"}
    )
    return fba.build_problem(
        parameters=parameters,
        system=plain | system,
        initial={"mean": mean, "covariance": 0},
        regions=regions,
        task={"horizon": 3} | task,
        grid={"lower": [-2] * len(mean), "upper": [2] * len(mean), "cells": cells},
        method={"abstraction": "forward", "group": group},
    )


FLAT = {"dynamics": {"x": "x / 2"}, "outputs": {"o": "max(x - 1, 0)"}}
ALL_FAIL = {
    "an output that is flat on the face of a negated region": lambda: small(
        FLAT, {"formula": "F !a"}, regions={"a": {"o": [-np.inf, 0]}}, mean=[0.5]
    ),
    "a flat obstacle where the filter is certain": lambda: small(
        {"A": [[0.5, 0], [0, 0]], "C": [[1, 0]], "process_covariance": [0.01, 0]}
        | {"measurement_covariance": 0.01},
        {"avoid": {"x2": [0, 0]}},
        mean=[0, 1],
        cells=[40, 15],
    ),
    "no value between decisions": lambda: small(
        {"dynamics": {"x": "-x", "z": "sqrt(x)"}},
        {"goal": {"x": [-1.5, -0.5], "during": [3, 3]}},
        mean=[1, 0],
        cells=20,
        group=3,
    ),
    "a sensor that is not used has no value": lambda: small(
        {
            "dynamics": {"x": "-x"},
            "sensors": {"y": "x", "z": "sqrt(x)"},
            "measurement_covariance": 0,
        },
        {"stay": {"x": [-1, 1]}},
        mean=[0.5],
    ),
    "a mode multiplies what has no value by 0": lambda: small(
        {"dynamics": {"x": "x / 2 - 1 + c * sqrt(x)"}},
        {"stay": {"x": [-1.99, 1]}},
        mean=[0.5],
        parameters={"c": {"choice": [[0, 0.9], [1, 0.1]], **EACH}},
    ),
}


@pytest.mark.parametrize("make", ALL_FAIL.values(), ids=ALL_FAIL)
def test_where_every_run_fails_the_bound_is_0(make):
    result = fba.synthesize(make())
    assert result.bound == 0 == fba.simulate(result, runs=50).success_rate


def test_an_output_may_stay_on_the_face_of_its_box():
    result = fba.synthesize(small(FLAT, {"stay": {"o": [-np.inf, 0]}}, mean=[0.5]))
    assert result.bound > 0.9999


def test_a_noise_too_slight_to_spread_still_goes_with_the_rest():
    corners = [{"x": [0, 9], "z": [1e-13, 9]}, {"x": [-9, 0], "z": [-9, -1e-13]}]
    problem = small(
        {"dynamics": {"x": "w / 4", "z": "9e-13 * w"}},
        {"horizon": 1, "avoid": [box | {"during": [1, 1]} for box in corners]},
        mean=[0.1, 0],
        parameters={"w": {"normal": [0, 1], **EACH}},
        cells=[160, 2],
    )
    assert fba.synthesize(problem).bound <= 2 * ndtr(1 / 9) - 1


def test_a_controller_that_sees_the_noise_first_gets_no_upper_bound():
    sensors = {"sensors": {"y": "x", "z": "w"}, "measurement_covariance": 0}
    system, law = {"dynamics": {"x": "x + w"}} | sensors, {"uniform": [-1, 1], **EACH}
    problem = small(system, {"stay": {"x": [-1, 1]}}, mean=[0], parameters={"w": law})
    assert fba.synthesize(problem).upper_bound is None


def test_the_foot_of_a_square_root_costs_only_its_own_cells():
    task = {"horizon": 30, "stay": {"x": [0.5, 1.5]}}
    keys = {"time": "continuous", "sample_period": 1, "process_covariance": 0.001, "cells": 200}
    result = fba.synthesize(
        line("0.87 + u / 2 - sqrt(max(x + 2, 0)) / 2", task=task, mean=1, **keys)
    )
    assert result.bound > 0.999


def test_both_bounds_pay_for_the_normals_that_pass_a_remainders_cut(monkeypatch):
    chances = []

    def watched(graph, roots, deviations, ranges, cells, cut, most_zones):
        chances.append((len(deviations) + len(roots)) * 2 * ndtr(-cut))
        return linearised(graph, roots, deviations, ranges, cells, cut, most_zones)

    monkeypatch.setattr("fba.grid.forward.motion.linearised", watched)
    keys = {"time": "continuous", "sample_period": 0.5, "process_covariance": 0.002, "cells": 200}
    sure, hopeless = (
        fba.synthesize(line("-sin(x)", task={"horizon": 3, "stay": {"x": band}}, **keys))
        for band in ([-1.5, 1.5], [1, 1.5])
    )
    astray = 3 * max(chances)
    assert sure.bound > 0.9999 and sure.value - sure.bound >= astray > 1e-8
    assert astray <= hopeless.upper_bound < 1e-5


def test_a_remainder_that_is_wider_than_the_grid_is_not_spread():
    task = {"horizon": 2, "stay": {"x": [-0.5, 0.5]}}
    assert fba.synthesize(line("1e6 * x^2", task=task, method={"group": 2})).bound == 0


def test_a_remainder_of_many_turns_costs_only_what_depends_on_the_angle():
    problem = fba.build_problem(
        system={
            "dynamics": {"a": "a + sin(1e9 * x) / 10", "x": "0"},
            "inputs": [],
            "angles": ["a"],
            "sensors": "exact",
            "process_covariance": [0, 0.01],
        },
        initial={"mean": [0, 0], "covariance": 0},
        task={"horizon": 2, "stay": {"x": [-1.5, 1.5]}},
        grid={"lower": [0, -2], "upper": [2 * np.pi, 2], "cells": [8, 40]},
        method={"group": 2, "check": "decision-steps"},
    )
    assert fba.synthesize(problem).bound > 0.999


def test_nature_may_answer_the_noise_within_a_group():
    """It pulls the first step's noise back, so the second step's alone must clear the obstacle."""
    task = {"horizon": 2, "avoid": {"x": [-0.2, 0.2], "during": [2, 2]}}
    law = {"within": [-0.3, 0.3], **EACH}
    problem = line("x + p", parameters={"p": law}, task=task, cells=800, method={"group": 2})
    assert fba.synthesize(problem).bound < 0.33


def test_an_integration_that_throws_the_plant_off_the_grid_is_no_upper_bound():
    stiff = {"time": "continuous", "sample_period": 1, "process_covariance": 0, "mean": 1.9}
    task = {"horizon": 2, "stay": {"x": [-2, 2]}}
    result = fba.synthesize(line("-x / 10 - 50 * x * (1 + sign(x - 1.8))", task=task, **stiff))
    assert result.upper_bound == 1


def test_other_inputs_than_the_havens_are_not_certified():
    task, law = {"horizon": np.inf, "stay": {"x": [-1, 1]}}, {"uniform": [-0.1, 0.1], **EACH}
    result = fba.synthesize(line(**with_p("1.2 * x + u + p", law, task=task)))
    assert certify_again(result)[1] == result.bound > 0.999
    result.controller.actions[:] = result.controller.inputs.argmax()
    assert certify_again(result)[1] == 0


def test_a_normal_that_is_drawn_once_is_charged_its_tails():
    result = fba.synthesize(
        line("x / 2 + p", parameters={"p": {"normal": [0, 1e-6]}}, process_covariance=1e-4)
    )
    assert result.bound == pytest.approx(1 - 2 * ndtr(-5), abs=1e-8)
    assert fba.simulate(result, runs=10).success_rate == 1


def test_an_angle_that_multiplies_its_turns_is_refused():
    with pytest.raises(fba.InputError, match="multiplies the turns"):
        fba.build_problem(
            system={
                "A": 3,
                "inputs": [],
                "sensors": "exact",
                "angles": ["x1"],
                "process_covariance": 0,
            },
            initial={"mean": 0, "covariance": 0},
            task={"horizon": 9, "stay": {"x1": [-1, 1]}},
            grid={"lower": -np.pi, "upper": np.pi},
        )
