"""The tube's controller: u_t = sat(ubar_t + K_t (mu_t - xbar_t))."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import islice
from typing import Any, cast

import numpy as np

from fba.arrays import Floats
from fba.controller.interface import Controller, Law
from fba.controller.wording import CAUSES
from fba.errors import InputError
from fba.method.runs import Rig
from fba.plant.guard import Guard
from fba.problem.definition import Problem
from fba.text import printable
from fba.tube.agent import TubeAgent, law_at
from fba.tube.hold.law import Hold
from fba.tube.proof.closed_loop import ClosedLoop
from fba.tube.proof.legs import Path, PathTask, along, stages_passed
from fba.tube.proof.plan import Chances, Plan, Witness
from fba.tube.proof.steady import is_steady, loop_of
from fba.tube.settling import Settling, in_words, unheld_by

_SUBSTEPS = ("substeps", "true_substeps")  # of a nonlinear plant
_CAUSES = {
    "collision_at_decision": "unsafe on the way",
    "saturation": "inputs at their limits",
    "missed_goal": CAUSES["missed_goal"],
    "start": CAUSES["start"],
    "numerical": "the allowance for rounding",
}


@dataclass(frozen=True, eq=False, repr=False)
class TubeController(Controller):
    problem: Problem
    plan: Plan
    hold: Hold
    witness: Witness  # kept so that the plan can be certified again
    path: Path = ()  # through the automaton of a formula

    @staticmethod
    def on(way: Problem, plan: Plan, hold: Hold, witness: Witness) -> "TubeController":
        if not isinstance(task := way.task, PathTask):
            return TubeController(way, plan, hold, witness)
        return TubeController(replace(way, task=task.whole), plan, hold, witness, task.path)

    @cached_property
    def way(self) -> Problem:
        """The problem along that path, which is what is certified."""
        return along(self.problem, self.path)

    @property
    def decisions(self) -> int:
        return self.problem.task.horizon if self.is_steady else self.plan.steps

    @property
    def is_steady(self) -> bool:
        return is_steady(self.problem, self.plan)

    @property
    def group(self) -> int:
        return 1

    @property
    def grid(self) -> None:
        return None

    @property
    def causes(self) -> dict[str, str]:
        return _CAUSES

    @property
    def summary(self) -> str:
        steps = self.plan.steps - self.is_steady
        words = f"Tube; a plan of {steps} step(s)" + ", then a steady law" * self.is_steady
        return words + f", to {printable(self.order)}" * bool(self.path and self.way.task.goal)

    @property
    def order(self) -> str:
        return ", then ".join(self.problem.task.automaton.edges[edge].name for edge, _ in self.path)

    @cached_property
    def loop(self) -> ClosedLoop:
        return loop_of(self.way, self.plan)

    @cached_property
    def spread(self) -> tuple[Floats, Floats]:
        """The (steps, signals) means of the unsaturated loop, and their factors. Under a steady
        law, they go on until it has settled. With a bound from samples, they are of some runs."""
        if not self.problem.is_sampled:
            return self.loop.mean, self.loop.factor
        runs = Rig.of(self).steps(400, np.random.default_rng(0))
        signals = np.array([np.hstack(step[:2]) for step in islice(runs, self.plan.steps + 1)])
        signals = np.nan_to_num(signals).clip(-1e30, 1e30)
        middle = np.median(signals, axis=1)
        apart = signals - middle[:, None]
        usual = 3 * np.quantile(np.abs(apart), 0.9, axis=1, keepdims=True)  # some runs diverge
        return middle, np.array(np.linalg.qr(apart.clip(-usual, usual) / 400**0.5, "r")).mT

    @cached_property
    def settling(self) -> Settling:
        return Settling(self.way, self.hold, self.plan.filter_gains[-1])

    @cached_property
    def unheld(self) -> dict[str, str]:
        """What the law after the plan lets go of, and why."""
        if not self.is_steady:
            return unheld_by(self, self.settling, self.plan.steps)
        task, names = self.way.task, self.problem.system.coordinates
        certified = {names[axis] for axis in task.boxes.at(task.horizon).axes}
        if certified >= set(self.settling.watched.names):
            return {}
        return {name: why for name, why in self.settling.unheld.items() if name not in certified}

    @property
    def warnings(self) -> list[str]:
        return [in_words(self.unheld)] if self.unheld else []

    def start(self, batch: int | None = None) -> TubeAgent:
        return TubeAgent(self.way, self.plan, self.hold, batch)

    def law(self, cell: int | Floats, decision: int, stage: int = 0) -> Law:
        """A tube has one law per step, whatever the cell and the stage."""
        if not 0 <= decision < self.decisions:
            raise InputError(f"decision: is {decision}. Give one from 0 to {self.decisions - 1}.")
        state, planned, gain = law_at(self.plan, self.hold, decision)
        n, offset = self.problem.plant.n, planned - gain @ state
        target, previous = self.plan.states[min(decision + 1, self.plan.steps), :n], gain[:, n:]
        return Law(0, decision, target, gain[:, :n], offset, previous if previous.size else None)

    def saved_arrays(self) -> dict[str, Any]:
        parts: dict[str, Any] = {"plan": self.plan, "hold": self.hold}
        if guard := self.problem.plant.guard:
            parts["guard"] = guard
        listed = {f"chances{s}": chances for s, chances in enumerate(self.witness.chances)}
        plant = vars(self.problem.plant)
        counts = {key: plant[key] for key in _SUBSTEPS if key in plant}
        path = {"path": np.array(self.path)} if self.path else {}
        return {"normals": self.witness.normals, **counts, **path} | {
            f"{prefix}_{name}": array
            for prefix, part in (parts | listed).items()
            for name, array in vars(part).items()
            if array is not None
        }

    @staticmethod
    def from_arrays(problem: Problem, arrays: Mapping[str, Any]) -> "TubeController":
        def part(kind: Any, prefix: str) -> list[Any]:
            keys = [f"{prefix}_{field.name}" for field in fields(kind)]
            return [arrays[key] for key in keys]

        if counts := {key: int(arrays[key]) for key in _SUBSTEPS if key in arrays}:
            guard = Guard(*part(Guard, "guard")) if "guard_width" in arrays else None
            problem = replace(
                problem, varying=replace(cast(Any, problem.plant), **counts, guard=guard)
            )
        if problem.task.formula:
            problem = along(problem, tuple(map(tuple, arrays["path"].tolist())))
        stages = len(problem.task.visit) + bool(problem.task.goal)
        listed = (part(Chances, f"chances{stage}") for stage in range(stages))
        chances = tuple(Chances(int(box), steps, held) for box, steps, held in listed)
        plan, fade = (
            Plan(*part(Plan, "plan")),
            float(arrays.get("hold_fade", 0.0)),
        )  # none in format 2
        carried = {key: arrays.get(f"hold_{key}") for key in ("covariance", "process")}
        hold = Hold(
            arrays["hold_state"], arrays["hold_input"], arrays["hold_gain"], fade, **carried
        )
        if is_steady(problem, plan):  # the law that is certified
            hold = Hold(plan.states[-2], plan.inputs[-1], plan.gains[-1])
        return TubeController.on(problem, plan, hold, Witness(arrays["normals"], chances))

    def c_source(self) -> tuple[str, dict[str, Any]]:
        laws = [
            law_at(self.plan, self.hold, t) for t in range(self.plan.steps + (not self.is_steady))
        ]
        states, inputs, gains = map(np.array, zip(*laws, strict=True))
        filter_gains = self.plan.filter_gains
        changing = np.flatnonzero((filter_gains != filter_gains[-1]).any(axis=(1, 2)))
        regions, stages = self.way.task.regions, stages_passed(self.way.task)
        eq, horizon = self.problem.equations, self.problem.task.horizon
        of_box = np.repeat(np.arange(len(regions)), list(map(len, regions)))
        return "tube.c.j2", {
            "reads_every_measurement": True,
            "uses_coordinates": bool(self.way.task.goal),
            "predicts": True,
            "fade": self.hold.fade,
            "carried": self.hold.covariance is not None,
            "keeps_time": bool(eq and eq.changes_after([*eq.dynamics, *eq.sensors], horizon)),
            "states": states,
            "inputs": inputs,
            "gains": gains,
            "filter_gains": filter_gains[: changing.max(initial=-1) + 2],
            "stages": stages[-1],
            "box_stage": np.array(stages)[of_box],
            "box_next": np.array(stages)[of_box + 1],
            "box_lower": np.vstack([region.lower for region in regions]),
            "box_during": np.vstack([region.during for region in regions]),
            "box_upper": np.vstack([region.upper for region in regions]),
        }

    def __repr__(self) -> str:
        return f"<Controller for {self.problem.name!r}: a tube of {self.decisions} step(s)>"
