"""Seeded problems for the forward grid. Each has its family's feature, and others by chance."""

import re
from typing import Any, NamedTuple

import numpy as np

from tests.support.random_formulas import written

Tables = dict[str, Any]

# Terms in a state {a} and another, {b}, which in one dimension is the same.
TERMS = {
    "linear": ["{b}"],
    "polynomial": ["{a} * {b}", "{a}^3", "{b}^2 - {a}", "(1 - {a}^2) * {b}", "{a} / (1 + {b}^2)"],
    "trigonometric": [
        *("sin(3 * {b})", "cos(2 * {a} + {b})", "tanh(4 * {a})", "atan(3 * {b})", "tan({a} / 2)"),
        *("exp(-4 * {a}^2)", "sinh({b})", "cosh({a}) - 1", "sin(9 * {a}) / 2"),
    ],
    "kinks": [
        *("abs({a} - 0.2)", "max({a}, -2 * {b})", "min(3 * {b}, 0.3)", "hypot({a}, {b} - 0.1)"),
        "{b} * abs({b})",
    ],
    "jumps": [
        *("sign({a})", "floor(2 * {b})", "round(3 * {a}) / 2", "{a} * sign({b} - 0.25)"),
        "atan2({a}, {b} - 0.3) / 2",
    ],
    "domain edges": [
        *("sqrt({a} + 0.5) - 1", "log({b} + 0.75)", "asin({a})", "acos({b} * 1.25) - 1.5"),
        *("({a} + 0.6)^1.5 - 0.5", "0.2 / ({a} + 0.5)", "sqrt(abs({a}))"),
    ],
}
# Each feature, with the chance that a problem of another family has it.
FEATURES = {
    "continuous time": 0.04,
    "changing in time": 0.08,
    "noises that add": 0.15,
    "noises that multiply": 0.05,
    "drawn once": 0.05,
    "ranges": 0.12,
    "little or no noise": 0.03,
    "angles": 0.08,
    "noisy readings": 0.08,
    "Kalman filter": 0.0,
    "held inputs": 0.03,
    "formulas": 0.05,
    "no deadline": 0.04,
    "safe for ever": 0.0,
}
FAMILIES = [*TERMS, *FEATURES]
CONFLICTS = {
    "Kalman filter": {*FEATURES} - {"Kalman filter", "continuous time", "held inputs", "formulas"},
    "safe for ever": {*FEATURES} - {"safe for ever", "ranges", "angles", "drawn once"},
    "no deadline": {"changing in time", "formulas", "continuous time"},
    "continuous time": {"jumps", "domain edges", "held inputs", "noises that multiply"},
    "held inputs": {"noises that multiply"},
}
CELLS = {1: [160, 400, 333, 800, 1000, 1000], 2: [80, 120, 101, 160, 200], 3: [32, 40]}
SAMPLES = 20_000


class Drawn(NamedTuple):
    family: str
    tables: Tables
    laws: Tables  # the parameters' true ones, which differ where fba is given samples
    formula: Any  # the tree that `task.formula` was written from, or None


def _conflict(one: str, other: str) -> bool:
    return other in CONFLICTS.get(one, ()) or one in CONFLICTS.get(other, ())


def drawn(seed: int, loudness: float = 1.0) -> Drawn:
    """`loudness` scales every uncertainty, and changes nothing else."""
    return _Generator(seed, loudness).problem()


class _Generator:
    def __init__(self, seed: int, loudness: float) -> None:
        self.rng, self.loudness = np.random.default_rng([seed, 27]), loudness
        self.family = FAMILIES[seed % len(FAMILIES)]
        self.has = {self.family}
        for feature, chance in FEATURES.items():
            if self.chance(chance) and not any(_conflict(feature, other) for other in self.has):
                self.has.add(feature)
        self.is_filtered = "Kalman filter" in self.has
        self.n = self.pick([1] * 11 + [2] * 8 + [3])
        if self.has & {"Kalman filter", "noises that multiply", "continuous time", "no deadline"}:
            self.n = min(self.n, 2)
        self.names = list("xyz"[: self.n])
        # Where the task is on the first axis. For an angle, that is mostly across the seam.
        self.centre = self.pick([3.1, -3.0, np.pi, 0.0]) if "angles" in self.has else 0.0
        self.is_aligned = self.chance(0.6)
        # With round numbers and no other term, the images of faces are faces.
        self.is_round = "little or no noise" in self.has and self.chance(0.5)
        self.is_aligned |= self.is_round
        self.group = self.pick([2, 2, 3, 4]) if "held inputs" in self.has else 1
        self.laws: Tables = {}
        self.parameters: Tables = {}

    def chance(self, chance: float) -> bool:
        return bool(self.rng.random() < chance)

    def pick(self, options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        return round(float(self.rng.uniform(low, high)), 3)

    def face(self, low: float, high: float) -> float:
        """Tenths are faces of most of the grids' cells."""
        return round(self.between(low, high), 1 if self.is_aligned else 3)

    def problem(self) -> Drawn:
        inputs, limits = self.inputs()
        changes, covariance = self.changes(inputs), self.process_covariance()
        system: Tables = {"inputs": inputs, "process_covariance": covariance}
        system["dynamics"] = {name: f"{name} + {text}" for name, text in changes.items()}
        if "continuous time" in self.has:
            period = self.pick([0.25, 0.5, 1.0])
            system |= {
                "time": "continuous",
                "sample_period": period,
                "dynamics": {name: f"({text}) / {period}" for name, text in changes.items()},
                "process_covariance": (np.array(covariance) / period).tolist(),
            }
        if "angles" in self.has:
            system["angles"] = ["x"]
        system |= self.sensors(inputs)
        task, regions, formula = self.task(system)
        tables = {
            "parameters": self.parameters,
            "system": system,
            "input": limits,
            "initial": self.initial(task),
            "regions": regions,
            "task": task,
            "grid": self.grid(task),
            "method": {"abstraction": "forward", "group": self.group},
        }
        if inputs and "values" not in limits and "cells" in tables["grid"]:
            tables["method"]["levels"] = self.pick([3, 5, 9][: 4 - len(inputs)])
        if "cells" not in tables["grid"] and self.group == 1:
            del tables["method"]["group"]
        return Drawn(self.family, {k: v for k, v in tables.items() if v}, self.laws, formula)

    def inputs(self) -> tuple[list[str], Tables]:
        kind = self.pick(["none", "none", "listed", "listed", "box", "box", "box", "two"])
        most = self.face(0.1, 0.4)
        if kind == "none" and self.family not in ("noisy readings", "safe for ever"):
            return [], {}
        if kind == "listed":
            values = self.pick([[-most, most], [-most, 0, 0.1], [0, most]])
            return ["u"], {"values": {"u": values}}
        if kind == "two":
            limits = {"lower": [-most, -most], "upper": [most, most]}
            if self.chance(0.3):
                return ["u", "v"], limits | {"values": {"v": [-most, most / 2]}}
            return ["u", "v"], limits | {"H": [[1, 1], [-1, -0.5]], "h": [most / 2, most]}
        return ["u"], {"lower": -most, "upper": self.pick([most, most / 2])}

    def symbol(self, axis: int) -> str:
        """An angle may only be read through a periodic function."""
        if axis == 0 and "angles" in self.has:
            return f"sin(x - {self.centre})"
        return self.names[axis]

    def changes(self, inputs: list[str]) -> dict[str, str]:
        """Of each state, in a step."""
        kinds = [kind for kind in TERMS if not any(_conflict(kind, x) for x in self.has)]
        kind = "linear" if self.is_filtered else self.pick(kinds)
        self.kind = kind = self.family if self.family in TERMS else kind
        # A remainder is ten deviations of the noise, times the range of the slopes.
        is_gentle = self.group > 1 or "continuous time" in self.has
        terms = []
        for axis in range(self.n):
            a, b = self.symbol(axis), self.symbol((axis + 1) % self.n)
            pull = self.pick([-0.5, -0.3, -0.2, -0.1, 0.1, -1.7 if self.n == 1 else -0.6])
            size = self.between(0.08, 0.3) * self.pick([-1, 1])
            size *= self.pick([0.03, 0.1, 0.3]) if is_gentle and kind != "linear" else 1
            if self.is_round:
                pull, size = self.pick([0, -0.5, -1, -2]), 0
            term = self.pick(TERMS[kind]).format(a=a, b=b)
            terms.append([f"{pull} * {a}", f"{size:.4f} * ({term})" if size else "0"])
            if self.chance(0.3):
                terms[-1].append(str(self.pick([0.1, -0.05, self.between(-0.1, 0.1)])))
        for index, name in enumerate(inputs):
            ways = ["{u}"] * 4 + ["{u} * cos({a})", "sin(2 * {u}) / 2", "{u} + {u}^2"]
            way = "{u}" if kind == "linear" or self.is_round else self.pick(ways)
            terms[-1 - index % self.n].append(way.format(u=name, a=self.symbol(0)))
        if "changing in time" in self.has:
            ways = ["0.2 * sin(2 * t)", "0.2 * cos(t) * {a}", "0.3 / (1 + t)", "0.1 * min(t, 2)"]
            way = self.pick([*ways, "g", "g * {a}"])
            self.pick(terms).append(way.format(a=self.symbol(0)))
            if way.startswith("g"):
                points = [[t, self.between(-0.3, 0.3)] for t in (0.2, 0.9, 2, 3.5, 7)]
                self.parameters["g"] = {"over_time": points}
        self.add_parameters(terms)
        return {x: " + ".join(parts) for x, parts in zip(self.names, terms, strict=True)}

    def add_parameters(self, terms: list[list[str]]) -> None:
        """`w` is the only one that has a density and simply adds at each step."""
        a, has = self.symbol(0), self.has
        bounded = ["uniform", "triangular", "choice"]
        if has & {"noises that add", "safe for ever"}:
            is_for_ever = "safe for ever" in has
            kind = self.pick(bounded if is_for_ever else [*bounded, "normal", "samples"])
            name = "d" if kind in ("choice", "samples") else "w"
            self.add_law(name, kind, self.between(0.1, 0.4), each_step=True)
            terms[0].append(name)
            for parts in terms[1:]:
                if self.chance(0.6):
                    parts.append(f"{self.pick([1, -1, 0.37])} * {name}")
        if "noises that multiply" in has:
            self.add_law("m", self.pick([*bounded, "normal", "samples"]), 0.5, each_step=True)
            ways = ["m * {a}", "m * {a}", "m * cos({a}) / 2", "m^2 - 0.1", "sin(m + {a}) / 2"]
            self.pick(terms).append(self.pick(ways).format(a=a))
        if "drawn once" in has:
            kind = self.pick([*bounded, "choice", "normal", "samples"])
            self.add_law("c", kind, self.between(0.05, 0.15) / (3 if kind == "normal" else 1))
            self.pick(terms).append(self.pick(["c", "c", f"2 * c * {a}"]))
        if "ranges" in has:
            self.add_law("r", "within", self.between(0.03, 0.15), each_step=self.chance(0.65))
            ways = ["r", "r", "2 * r * {a}", "r * cos(3 * {a})", "0.1 * cos(25 * r)"]
            self.pick(terms).append(self.pick(ways).format(a=a))
        if self.is_filtered and self.n == 1 and self.chance(0.3):
            self.laws["c"] = self.parameters["c"] = {"normal": [0.02, 0.06 * self.loudness]}
            terms[0].append("c")

    def add_law(self, name: str, kind: str, size: float, *, each_step: bool = False) -> None:
        low, high = -size * self.loudness, size * self.loudness * self.pick([1, 0.6])
        numbers = {
            "triangular": [low, self.pick([low, 0.0, high / 2]), high],
            "choice": self.pick([[[low, 0.5], [high, 0.5]], [[low, 0.1], [0, 0.6], [high, 0.3]]]),
            "normal": [high / 10, -low / 2],
        }
        true_kind = "uniform" if kind == "samples" else kind
        timing = {"each_step": True} if each_step else {}
        self.laws[name] = {true_kind: numbers.get(kind, [low, high])} | timing
        self.parameters[name] = self.laws[name]
        if kind == "samples":
            self.parameters[name] = {"samples": self.rng.uniform(low, high, SAMPLES)} | timing

    def covariance(self, deviation: float, kinds: list[str]) -> Any:
        deviations = deviation * self.loudness * self.rng.uniform(0.6, 1.2, self.n)
        kind, factor = self.pick(kinds), np.diag(deviations)
        mixing = self.rng.standard_normal((self.n, self.n))
        if kind == "correlated":
            factor = factor @ (mixing / np.linalg.norm(mixing, axis=1, keepdims=True))
        elif kind == "singular":
            factor = (deviations * np.sign(mixing[0]))[:, None]
        elif kind == "some" and self.n > 1:
            factor[self.rng.integers(self.n)] = 0
        return (factor @ factor.T).tolist()

    def process_covariance(self) -> Any:
        deviation = self.between(0.1, 0.25) / self.group**2
        if "little or no noise" in self.has:
            deviation = self.pick([0, 0, 1e-9, 1e-4, 2e-3])
        if "safe for ever" in self.has or ("noises that add" in self.has and self.chance(0.6)):
            deviation = 0
        kinds = ["diagonal", "diagonal", "correlated", "singular", "some"]
        return self.covariance(deviation, kinds)

    def sensors(self, inputs: list[str]) -> Tables:
        if self.is_filtered:
            read = self.pick([["x"], ["x + 0.5 * y"], ["x", "y"]]) if self.n > 1 else ["2 * x"]
            variance = (self.between(0.03, 0.2) * self.loudness) ** 2
            found: Tables = {
                "sensors": {f"s{i}": text for i, text in enumerate(read)},
                "measurement_covariance": (variance * np.eye(len(read))).tolist(),
            }
            is_small = self.n == len(inputs) == 1 and not self.laws
            if is_small and "continuous time" not in self.has and self.chance(0.6):
                found["delay"] = 1
            return found
        if "noisy readings" not in self.has:
            return {"sensors": "exact"}
        covariance = self.covariance(self.between(0.05, 0.3), ["diagonal", "correlated", "some"])
        return {
            "sensors": {f"s{name}": name for name in self.names[:: self.pick([1, -1])]},
            "measurement_covariance": covariance,
        }

    def arc(self, name: str, low: float, high: float) -> list[float]:
        """An angle's limits may be on another turn."""
        if name != "x" or "angles" not in self.has:
            return [round(low, 3), round(high, 3)]
        turn = self.centre + 2 * np.pi * self.pick([0, 0, -1, 2])
        return [low + turn, high + turn]

    def box(self, least: float, most: float, away: float = 0.0) -> Tables:
        """Its half-widths are from `least` to `most`, and its middle is up to `away` from 0."""
        found = {}
        for name in self.names:
            if name == "x" or self.chance(0.5):
                middle = self.face(-away, away)
                low, high = middle - self.face(least, most), middle + self.face(least, most)
                found[name] = self.arc(name, low, high)
        return found

    def obstacle(self) -> Tables:
        low = self.face(0.3, 0.8) * self.pick([-1, 1])
        found = {"x": self.arc("x", low, low + self.pick([0.1, 0.1, 0.2, 0.013, 0]))}
        return found | ({"y": [self.face(-1, 0), self.face(0.1, 1)]} if self.n > 1 else {})

    def window(self, horizon: int) -> Tables:
        """It holds a decision."""
        first = self.group * int(self.rng.integers(1, horizon // self.group + 1))
        return {"during": [first - self.pick([0, 1]), first + self.pick([0, 0, 2, np.inf])]}

    def horizon(self) -> int:
        if self.has & {"formulas", "continuous time", "held inputs"} or self.n == 3:
            return self.group * self.pick([1, 2, 2, 3]) + self.pick([0, 0, 1])
        return int(self.pick([1, 1, 2, 2, 3, 3, 4, 5, 6, 8, 12, 25, 60][: 15 - 2 * self.n]))

    def task(self, system: Tables) -> tuple[Tables, Tables, Any]:
        horizon = self.horizon()
        task: Tables = {"horizon": horizon, "stay": [self.box(0.5, 1.2)], "avoid": []}
        if "safe for ever" in self.has:
            return task | {"horizon": np.inf}, {}, None
        if self.chance(0.7 if self.group > 1 else 0.3):
            task["avoid"] = [self.obstacle() | (self.window(horizon) if self.chance(0.4) else {})]
        if self.chance(0.25):
            system["outputs"] = {"o": self.output()}
            task["stay"].append({"o": [-self.face(0.5, 1), self.pick([0.6, np.inf])]})
        if "formulas" in self.has:
            return self.with_formula(task)
        kind = self.pick(["safety", "safety", "window", "goal", "goal", "stops"])
        if "no deadline" in self.has:
            kind, task["horizon"] = self.pick(["goal", "goal", "stops"]), np.inf
        if kind == "window":
            task["stay"] = [self.box(1.2, 1.8), self.box(0.2, 0.6, 0.2) | self.window(horizon)]
            task["stay"] += [{"o": [-0.8, 0.8]}] if "outputs" in system else []
        if kind in ("goal", "stops"):
            side = self.pick([-1, 1])
            near = self.face(0.1, 0.4)
            ends = sorted([side * near, side * (near + self.face(0.3, 0.8))])
            goal = self.box(0.4, 0.9) | {"x": self.arc("x", *ends)}
            task["goal"] = [goal | (self.window(horizon) if self.chance(0.3) else {})]
            task["goal"] += [self.box(0.1, 0.2, 1.0)] if self.chance(0.15) else []
            if "no deadline" in self.has:
                task["goal"][0] = goal
        if kind == "stops":
            task["visit"] = [self.box(0.2, 0.4, 0.3) for _ in range(self.pick([1, 1, 2]))]
            task["horizon"] += self.group * len(task["visit"])
        return task, {}, None

    def output(self) -> str:
        a, b = self.symbol(0), self.symbol(self.n - 1)
        ways = [f"{a} + 0.5 * {b}", f"0.7 * {a} - 1.5 * {b}"]
        if not self.is_filtered:
            ways += [f"{a}^2 + {b}^2", f"{a} * {b} + sin({a})", f"abs({a}) - 0.3 * {b}"]
            ways += [f"sqrt({a} + 0.4) - 0.5", f"0.4 * floor(3 * {b})"]
        if "changing in time" in self.has:
            ways += [f"{a} - 0.3 * sin(t)"] * 3
        return str(self.pick(ways))

    def with_formula(self, task: Tables) -> tuple[Tables, Tables, Any]:
        shapes = [
            ("&", ("F", "a"), ("F", "b")),
            ("|", ("F", "a"), ("F", "b")),
            ("F", ("&", "a", ("F", "b"))),
            ("&", ("U", ("!", "a"), "b"), ("G", ("!", "c"))),
            ("U", "lane", "b"),
            ("U", "lane", ("&", "a", ("U", ("!", "c"), "b"))),
            ("U", "lane", ("&", "next", ("U", "next", "b"))),
            ("G", ("|", "lane", "b")),
            ("F", ("&", "b", ("!", "a"))),
        ]
        formula, edge = self.pick(shapes), self.face(0.1, 0.3)
        regions = {
            "a": self.box(0.4, 1) | {"x": self.arc("x", -self.face(0.5, 0.9), -self.face(0, 0.2))},
            "b": self.box(0.4, 1) | {"x": self.arc("x", edge, edge + self.face(0.4, 0.8))},
            "c": self.obstacle(),
            "lane": {"x": self.arc("x", -self.face(0.4, 0.8), edge)},
            "next": {"x": self.arc("x", edge - self.pick([0, 0.2]), 1.0)},
        }
        text = written(formula)
        used = {name: [box] for name, box in regions.items() if name in re.findall(r"\w+", text)}
        return task | {"formula": text, "horizon": task["horizon"] + 2 * self.group}, used, formula

    def initial(self, task: Tables) -> Tables:
        mean = [self.face(-0.3, 0.3) for _ in self.names]
        may_start_on_a_face = "angles" not in self.has and self.kind != "domain edges"
        if self.chance(0.06) and may_start_on_a_face:
            mean[0] = float(np.clip(self.pick(task["stay"][0]["x"]), -1, 1))
        if "angles" in self.has:
            mean[0] += self.centre + 2 * np.pi * self.pick([0, 0, 1, -3])
        is_quiet = self.has & {"little or no noise", "safe for ever", "held inputs"}
        deviation = self.pick([0.3, 0.3, 0.3, 0.3, 0] if is_quiet else [0, 0, 0, 0.2, 0.1, 1e-7])
        kinds = ["diagonal", "correlated", "singular", "some"]
        return {"mean": mean, "covariance": self.covariance(deviation, kinds)}

    def grid(self, task: Tables) -> Tables:
        lower = np.array([self.pick([-2.0, -2.0, -1.9, -2.5]) for _ in self.names])
        upper = lower + 4
        if self.chance(0.15):  # some of what is safe is then off the grid
            lower, upper = np.full(self.n, -1.0), np.full(self.n, 1.0)
        if "angles" in self.has:
            lower[0] = self.pick([-np.pi, 0.0])
            upper[0] = lower[0] + 2 * np.pi
        found = {"lower": lower.tolist(), "upper": upper.tolist()}
        is_cheap = self.n == 1 and task["horizon"] <= 4 and self.has <= {*TERMS} - {"domain edges"}
        if is_cheap and self.chance(0.4):
            return found
        return found | {"cells": [self.pick(CELLS[self.n]) for _ in self.names]}
