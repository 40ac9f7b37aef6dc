"""Boxes on a circle, against tests by cosines that know no turns."""

import math

import numpy as np
import pytest

import fba
from fba.errors import InputWarning
from fba.method.referee import Referee
from fba.reading.build import from_document
from fba.reading.saved import from_saved

TURN = 2 * math.pi


def wheel(task, *, start=0.0, seam=None, regions=None, method=None, **system):
    """An angle that the input turns, beside a state on a line."""
    plant = {"states": ["th", "x"], "angles": ["th"], "sensors": "exact"}
    if "dynamics" not in system:
        plant |= {"A": [[1, 0], [0, 0.5]], "B": [1, 0]}
    return {
        "system": plant | {"process_covariance": 0.002} | system,
        "input": {"lower": -0.5, "upper": 0.5},
        "initial": {"mean": [start, 0], "covariance": 0},
        "task": {"horizon": 6} | task,
        "regions": regions or {},
        "method": method or {},
        "grid": None if seam is None else {"lower": [seam, -9], "upper": [seam + 6.283, 9]},
    }


def random_box(rng):
    """With its middle and half of its width. The arc may be written backwards across the seam."""
    middle, half = rng.uniform(-15, 15), rng.uniform(0.2, 2.9)
    arc = [middle - half, middle + half - TURN * rng.integers(2)]
    return {"th": arc, "x": [rng.uniform(-3, -1), rng.uniform(1, 3)]}, middle, half


def inside(box, z):
    limits, middle, half = box
    low, high = limits["x"]
    return (np.cos(z[:, 0] - middle) >= np.cos(half)) & (low <= z[:, 1]) & (z[:, 1] <= high)


@pytest.mark.parametrize("by_formula", [False, True])
def test_the_automaton_and_the_referee_see_an_arc_at_every_turn(by_formula):
    rng, read = np.random.default_rng(0), 0
    z = rng.uniform([-40, -3], [40, 3], (3000, 2))
    for _ in range(25):
        goal, avoid, stay = boxes = [random_box(rng) for _ in range(3)]
        safe = inside(stay, z) & ~inside(avoid, z)
        done = safe & inside(goal, z)
        named = {key: box[0] for key, box in zip(("goal", "avoid", "stay"), boxes, strict=True)}
        document = wheel(named, seam=rng.uniform(-7, 7))
        if by_formula:
            document |= {"regions": named}
            document["task"] = {"horizon": 6, "formula": "F goal & G stay & G !avoid"}
        try:
            task, read = from_document(document).task, read + 1
        except fba.InputError:
            assert not done.any()
            continue
        wrapped = task.wrapped(z)
        assert (task.unsafe.contain(wrapped) == ~safe).all()
        assert (task.regions[-1].contain(wrapped) == done).all()
        referee = Referee(task, len(z))
        referee.see(0, z)
        assert (referee.verdict().succeeded == done).all()
        assert ((referee.unsafe_at == 0) == ~safe).all()
    assert read >= 15


def test_no_piece_has_a_face_at_the_seam_and_a_stop_may_cross_it():
    boxes = {"visit": [{"th": [3, 3.5]}], "goal": [{"th": [math.pi, 4]}]}
    boxes |= {"stay": {"th": [-math.pi, math.pi], "x": [-1, 1]}}
    task = from_document(wheel(boxes, seam=-math.pi, start=100)).task
    stop, goal = (edge.guard for edge in task.plain_automaton.edges)
    assert np.allclose([stop.lower[:, 0], stop.upper[:, 0]], [[3, -np.inf], [np.inf, 3.5 - TURN]])
    assert np.allclose([goal.lower[:, 0], goal.upper[:, 0]], [[-np.inf], [4 - TURN]])
    assert task.unsafe.axes.tolist() == [1]


def test_two_stays_may_meet_only_on_the_circle():
    from_document(wheel({"stay": [{"th": [2, 3]}, {"th": [-4, -3]}]}, seam=0))
    with pytest.raises(fba.InputError, match=r"task.stay: is empty"):
        from_document(wheel({"stay": [{"th": [2, 3]}, {"th": [-3, -2]}]}, seam=0))


def test_an_arc_just_short_of_a_turn_keeps_its_gap_with_a_warning():
    with pytest.warns(InputWarning, match="leaves a gap of 0.0032"):
        task = from_document(wheel({"stay": {"th": [-3.14, 3.14]}}, seam=0)).task
    assert task.unsafe.contain(np.array([[math.pi, 0], [0, 0]])).tolist() == [True, False]


PERIODIC = ["2 * th + sin(3 * th) * x", "-th + tan(th / 2)", "max(th, th + x) + cos(th - x)", "x"]
NOT_PERIODIC = ["0.9 * th", "th + sin(th / 2)", "th * x", "min(th, 2 * th)", "th + 1 / th", "th^2"]


@pytest.mark.parametrize("text", PERIODIC + NOT_PERIODIC)
def test_a_plant_is_taken_only_if_a_turn_changes_nothing(text):
    task, dynamics = {"stay": {"x": [-1, 1]}}, {"th": f"{text} + u1", "x": "0.5 * x"}
    plant = from_document(wheel(task, start=1, dynamics=dynamics, angles=None)).plant
    x, u = np.random.default_rng(0).normal(size=(50, 2)), np.zeros((50, 1))
    turns = (plant.predict(x + np.array([TURN, 0]), u, 0) - plant.predict(x, u, 0)) / TURN
    assert np.allclose(turns, turns.round()) == (text in PERIODIC)
    if text in PERIODIC:
        from_document(wheel(task, start=1, dynamics=dynamics))
        return
    with pytest.raises(fba.InputError, match=r"system.angles: .* equation of th is not periodic"):
        from_document(wheel(task, start=1, dynamics=dynamics))


@pytest.mark.parametrize(
    ("system", "part"),
    [
        ({"A": [[1, 0], [1, 1]]}, "system.A for x"),
        ({"A": [[1, 0], [0, 0]], "time": "continuous", "sample_period": 1}, "system.A for th"),
        ({"dynamics": {"th": "th", "x": "u1"}, "time": "continuous", "sample_period": 1}, "of th"),
        ({"sensors": None, "C": [1, 1], "measurement_covariance": 1}, "system.C"),
        ({"sensors": {"y": "2 * th"}, "measurement_covariance": 1}, "sensor 1"),
        ({"outputs": {"z": {"th": 1}}}, "output z"),
        ({"outputs": {"z": "th * x"}}, "output z"),
    ],
)
def test_every_part_of_a_plant_must_be_periodic(system, part):
    with pytest.raises(fba.InputError, match=f"system.angles: .*{part} is not periodic in th"):
        from_document(wheel({"stay": {"x": [-1, 1]}}, **system))


def test_a_tube_goes_to_the_nearest_turn_and_its_problem_can_go_back_to_a_grid(brief_search):
    document = wheel({"goal": [{"th": [-2.6, -2]}]}, start=2.5 + 3 * TURN, seam=-math.pi)
    result = fba.synthesize(fba.build_problem(**document | {"method": {"bound": "tube"}}))
    assert (result.certificate, result.bound > 0.999) == ("proof", True)
    assert fba.simulate(result, runs=200).success_rate == 1
    saved = result.problem.to_dict()
    assert from_saved(saved).to_dict() == saved
    goal = result.problem.on_forward_grid().task.plain_automaton.goal
    assert np.allclose([goal.lower[0, 0], goal.upper[0, 0]], [-2.6, -2])


def test_a_tube_proves_nothing_about_an_obstacle_on_a_circle():
    """Its proof would see just one turn of it."""
    region = {"th": [1, 2]}
    for given in (wheel({"avoid": [region]}), wheel({"formula": "G !a"}, regions={"a": region})):
        assert fba.build_problem(**given).is_sampled
        with pytest.raises(fba.InputError, match="no proof, as the task forbids an arc"):
            fba.build_problem(**given | {"method": {"certificate": "proof"}})
        on_grid = from_document(given | {"grid": {"lower": [0, -1], "upper": [TURN, 1]}})
        assert (on_grid.is_sampled, on_grid.with_bound("tube").is_sampled) == (False, True)


def test_a_tube_refuses_arcs_that_meet_only_at_another_turn():
    regions = {"a": {"th": [2.9, 3.2]}, "b": {"th": [-3.2, -2.9]}}
    with pytest.raises(fba.InputError, match=r"system.angles: a tube plans"):
        fba.build_problem(**wheel({"formula": "F (a & b)"}, regions=regions))
