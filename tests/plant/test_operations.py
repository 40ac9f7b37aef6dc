"""Every operation's enclosure, derivative and kernel, against long doubles and closed forms."""

from fractions import Fraction

import numpy as np
import pytest

from fba.plant.graph import NUMBER, VARIABLE, Graph
from fba.plant.intervals import enclose
from fba.plant.operations import OPERATIONS
from fba.plant.tape import Tape
from tests.support import small

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

QUARTERS = np.pi / 2 * np.array([1, 2, 3, 4, 5, 1001, 1002, 10**9 + 1, 10**15 + 1])
AWKWARD = [0, 5e-324, 1e-310, 1e-200, 1e-160, 1e-17, 0.5, 1, 2, 3, 710, 1e17, 1e160, 1.7e308]
SLOPES = {
    "+": lambda a, b: (1, 1),
    "-": lambda a, b: (1, -1),
    "*": lambda a, b: (b, a),
    "/": lambda a, b: (1 / b, -a / b**2),
    "min": lambda a, b: (a < b, b < a),
    "max": lambda a, b: (a > b, b > a),
    "sign": lambda a: (0,),
    "atan2": lambda a, b: (b / np.hypot(a, b) ** 2, -a / np.hypot(a, b) ** 2),
    "pow": lambda a, b: (b * a**b / a, a**b * np.log(a)),
    "fabs": lambda a: (a / abs(a),),
    "floor": lambda a: (0,),
    "sqrt": lambda a: (0.5 * a**-0.5,),
    "exp": lambda a: (np.exp(a),),
    "log": lambda a: (1 / a,),
    "sin": lambda a: (np.cos(a),),
    "cos": lambda a: (-np.sin(a),),
    "tan": lambda a: (np.cos(a) ** -2,),
    "asin": lambda a: (1 / np.cos(np.arcsin(a)),),
    "acos": lambda a: (-1 / np.sin(np.arccos(a)),),
    "atan": lambda a: (np.cos(np.arctan(a)) ** 2,),
    "sinh": lambda a: (np.cosh(a),),
    "cosh": lambda a: (np.sinh(a),),
    "tanh": lambda a: (np.cosh(a) ** -2,),
}


def alone(kind):
    graph = Graph()
    return graph, graph.apply(kind, *map(graph.variable, range(OPERATIONS[kind].value.nin)))


def boxes(rng, count):
    """(2 variables, 2 ends, count): ordinary and awkward, wide and narrow, and single points."""
    shape = (2, 2, count)
    near = QUARTERS * (1 + 2.0**-52 * np.arange(-2, 3)[:, None])
    awkward = rng.choice([*AWKWARD * 3, *near.flat], shape) * rng.choice([-1, 1], shape)
    ends = np.where(rng.random(count) < 0.5, awkward, rng.normal(size=shape))
    widths = rng.choice([0, 1e-15, 1e-3, 0.05], (2, count))
    ends[:, 1] = np.where(rng.random((2, count)) < 0.6, ends[:, 0] * (1 + widths), ends[:, 1])
    return np.sort(ends, axis=1)


def points(rng, ends):
    """(2 variables, points, boxes), in long doubles: corners, zeros, crests and others."""
    low, high = ends.astype(np.longdouble).swapaxes(0, 1)
    quarter = np.arccos(np.longdouble(0))
    crests = [(np.ceil(low / quarter) + turn) * quarter for turn in range(4)]
    inside = [low + (high - low) * rng.random(low.shape) for _ in range(3)]
    found = np.clip([low, high, 0 * low, *crests, *inside], low, high)
    first, second = np.r_[0:10, 0, 1, 0, 1, 2, 2], np.r_[0:10, 1, 0, 2, 2, 0, 1]
    return np.array([found[first, 0], found[second, 1]])


def precisely(graph, root, variables):
    found = {}
    for index in graph.needed([root]):
        kind, operands, value = graph.nodes[index]
        if kind in (NUMBER, VARIABLE):
            found[index] = np.longdouble(value) if kind == NUMBER else variables[int(value)]
        else:
            given = [found[operand] for operand in operands]
            found[index] = OPERATIONS[kind].value(*given) + 0 * sum(given)  # no NaN is lost
    return found[root] + 0 * variables[0]


def check(graph, root, rng, count):
    """Returns the share of the boxes for which the mean-value form applies."""
    ends = boxes(rng, count)
    roots = [root, graph.derivative(root, 0), graph.derivative(root, 1)]
    (low, high, is_continuous), *slopes = enclose(graph, roots, dict(enumerate(map(tuple, ends))))
    at = points(rng, ends)
    values = precisely(graph, root, at)
    assert (np.isnan(low) == np.isnan(high)).all() and not np.isinf([low, high]).any()
    assert (((low <= values) & (values <= high)) | np.isnan(low)).all()
    assert not (is_continuous & np.isnan(low)).any()
    for variable, slope in enumerate(slopes):
        moved = at.copy()
        moved[variable] = np.roll(at[variable], 1, axis=0)
        run, rise = moved[variable] - at[variable], precisely(graph, root, moved) - values
        # The reference rounds too, but 2000 times less than the doubles that enclose a point.
        here = enclose(graph, [root], {i: (x, x) for i, x in enumerate(at.astype(float))})[0]
        blur = (here.high - here.low + 1e-15 * abs(values) + 1e-15 * abs(rise)) / abs(run) / 10
        blur = np.maximum(blur, np.roll(blur, 1, axis=0))
        is_outside = (rise / run < slope.low - blur) | (rise / run > slope.high + blur)
        assert not (is_outside & is_continuous & (abs(run) > 1e-9)).any()
    return np.mean(is_continuous & np.isfinite(slopes[0].low + slopes[1].low))


@pytest.mark.parametrize("kind", OPERATIONS)
def test_an_enclosure_holds_every_image_and_difference_quotient(kind):
    rng, (graph, root) = np.random.default_rng(0), alone(kind)
    assert check(graph, root, rng, 1000) > 0.2
    if OPERATIONS[kind].value.nin == 2:
        for number in map(graph.number, (-3, -2, -1, -1e-200, 0, 0.3, 2, 3, 4, 5, 6)):
            check(graph, graph.apply(kind, graph.variable(0), number), rng, 100)
            check(graph, graph.apply(kind, number, graph.variable(0)), rng, 100)


def test_an_enclosure_holds_every_value_of_a_signal():
    rng = np.random.default_rng(0)
    times, heights = np.sort(rng.normal(size=9)), rng.normal(size=9)
    graph, ends = Graph([np.array([times, heights])]), boxes(rng, 1000)[0]
    root = graph.signal(0, graph.variable(0))
    ((low, high, _),) = enclose(graph, [root], {0: tuple(ends)})
    at = np.clip(np.r_[-np.inf, np.inf, times, rng.normal(size=50)][:, None], *ends)
    values = np.interp(at, times, heights)
    assert ((low <= values) & (values <= high)).all()


def test_random_compositions():
    rng, shares = np.random.default_rng(1), []
    for _ in range(120):
        graph = Graph()
        parts = [graph.number(rng.normal()), graph.variable(0), graph.variable(1)]
        for kind in rng.choice([*OPERATIONS, *"+-**" * 3], 6):
            operands = [parts[-1], int(rng.choice(parts))][: OPERATIONS[kind].value.nin]
            parts.append(graph.apply(str(kind), *rng.permutation(operands).tolist()))
        shares.append(check(graph, parts[-1], rng, 100))
    assert np.mean(shares) > 0.3


@pytest.mark.parametrize("kind", OPERATIONS)
def test_the_kernel_gives_the_value_and_the_closed_form_of_the_derivative(kind):
    (graph, root), operation = alone(kind), OPERATIONS[kind].value
    at = np.random.default_rng(2).uniform(-1, 1, (operation.nin, 50))
    found = Tape(graph, [root, *(graph.derivative(root, i) for i in range(len(at)))])(at)
    has_value = np.isfinite(operation(*at))
    for row, expected in zip(found, [operation(*at), *SLOPES[kind](*at)], strict=True):
        assert row[has_value] == pytest.approx((expected + 0.0 * at[0])[has_value], rel=1e-11)


def test_a_constant_derivative_is_known_and_its_rounding_is_enclosed():
    graph = Graph()
    x = graph.variable(0)
    root = graph.sum([0.1, -0.3, 1], [graph.sum([3], [x]), x, graph.variable(1)])
    slopes = [graph.derivative(root, variable) for variable in range(3)]
    assert [graph.constant(slope) for slope in slopes] == [0.1 * 3 - 0.3, 1, 0]
    ((low, high, _),) = enclose(graph, slopes[:1], {})
    assert Fraction(float(low)) < Fraction(0.1) * 3 - Fraction(0.3) < Fraction(float(high)) < 1e-15


@pytest.mark.parametrize(
    ("text", "expected", "is_continuous"),
    [
        ("sqrt(2 * 9 * max(x, 0))", (0, 6), True),
        ("sqrt(x^2 + v^2)", (0, 8**0.5), True),
        ("sqrt(v * sin(v / 2) / 3 + tanh(v)^1.5) * 0.5 - v", (-2, 0.6139), True),
        ("sqrt(1 - cos(x))", (0, 1.19), True),
        ("x^3", (-1, 8), True),
        ("abs(sign(x)) + v", (0, 3), False),
        ("floor(v / 3)", (0, 0), True),
        ("atan2(x, v - 1)", (-np.pi, np.pi), False),
        ("wave * x", (-2, 4), True),
        ("min(tanh(1 / v), 1)", (np.nan, np.nan), False),
        ("1 / exp(1000 * v)", (np.nan, np.nan), False),
        ("sqrt(x)^0", (np.nan, np.nan), False),
    ],
)
def test_an_enclosure_is_tight(text, expected, is_continuous):
    wave = {"wave": {"over_time": [[0, 0], [1, 2], [2, -2]]}}
    problem = small.by_equations({"x": "v", "v": "u1 + wave"}, outputs={"d": text}, parameters=wave)
    eq = problem.equations
    box = {0: (-1, 2), 1: (0, 2), eq.time: (0.5, 1.25)}
    (found,) = enclose(eq.graph, eq.outputs.values(), box)
    assert found[:2] == pytest.approx(expected, rel=1e-3, abs=0, nan_ok=True)
    assert found.is_continuous == is_continuous


def test_a_result_has_the_shape_of_what_it_reads():
    graph, ends = Graph(), np.arange(5.0)
    wave = graph.apply("sin", graph.variable(0))
    roots = [wave, graph.apply("*", wave, graph.variable(1))]
    found = enclose(graph, roots, {0: (ends[:-1, None], ends[1:, None]), 1: (ends, ends)})
    assert [part.low.shape for part in found] == [(4, 1), (4, 5)]
    assert ends.tolist() == [0, 1, 2, 3, 4]


def test_no_pole_is_missed_between_neighbouring_doubles():
    pi = Fraction("3.14159265358979323846264338327950288419716939937510")
    turns = (10 ** np.random.default_rng(3).uniform(0, 15, 500)).astype(np.int64).tolist()
    poles = [sign * (turn + Fraction(1, 2)) * pi for turn in turns for sign in (-1, 1)]
    nearest = np.array([float(pole) for pole in poles])
    other = np.nextafter(nearest, [np.inf if float(pole) < pole else -np.inf for pole in poles])
    graph, root = alone("tan")
    (found,) = enclose(graph, [root], {0: tuple(np.sort([nearest, other], axis=0))})
    assert np.isnan(found.low).all() and not found.is_continuous.any()
