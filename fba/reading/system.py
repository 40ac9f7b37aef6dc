"""The table [system], where it is only matrices."""

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.problem.definition import System
from fba.reading import schema
from fba.reading.matrices import MatrixReader
from fba.text import same_spelling

MAX_STATES = 50
MAX_CHANNELS = 32  # inputs, and sensors


def at_most(key: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{key}: has {count} {what}, over the limit of {limit}. Reduce the model.")


def check_keys(table: schema.SystemTable) -> None:
    has_no_input = table.inputs == []
    for key in ("B", "D", "delay") if has_no_input else ():
        if getattr(table, key) is not None:
            raise InputError(f"system.{key}: system.inputs is empty. Drop one of them.")
    for key in ("C", "D", "measurement_covariance") if table.has_exact_sensors else ():
        if getattr(table, key) is not None:
            raise InputError(f'system.{key}: system.sensors is "exact". Drop one of them.')
    if table.measurement_covariance is None and not table.has_exact_sensors:
        raise InputError(
            "system.measurement_covariance: missing. Add it; or, if the controller knows the "
            'state, set system.sensors = "exact".'
        )
    optional = ("offset", "B") if has_no_input else ("offset",)
    for own, matrices in (("dynamics", ("A", "B", "offset")), ("sensors", ("C",))):
        for key in matrices:
            if getattr(table, own) is not None and getattr(table, key) is not None:
                raise InputError(f"system.{own}: stands in place of system.{key}. Give only one.")
            if getattr(table, own) is None and getattr(table, key) is None and key not in optional:
                raise InputError(
                    f"system.{key}: missing. Add it, or system.{own}; `fba init` writes a file "
                    "with every key."
                )
    if table.sample_period is not None and table.time is None:
        raise InputError(
            "system.time: a sample period alone does not say whether the plant is already "
            'sampled. Set it to "continuous" or "discrete".'
        )
    if table.time == "continuous" and table.sample_period is None:
        raise InputError("system.sample_period: a plant in continuous time needs one. Add it.")


def read_system(table: schema.SystemTable, reader: MatrixReader, input_limits: object) -> System:
    A = reader.square("system.A", table.A)
    states = state_names(table, n := len(A), reader)
    B: Floats = np.zeros((n, 0))
    if table.B is not None:
        B = reader.matrix("system.B", table.B, n, None, input_limits)
    C: Floats = np.eye(n)
    V: object = 0
    if not table.has_exact_sensors:
        C = reader.matrix("system.C", table.C, None, n, V := table.measurement_covariance)
        at_most("system.C", len(C), MAX_CHANNELS, "sensors")
    at_most("system.B", B.shape[1], MAX_CHANNELS, "inputs")
    offset = np.zeros(n) if table.offset is None else table.offset
    return System(
        states,
        A,
        B,
        C,
        reader.vector("system.offset", offset, n),
        reader.covariance("system.process_covariance", table.process_covariance, n),
        reader.covariance("system.measurement_covariance", V, len(C)),
        inputs=input_names(table, states, B.shape[1]),
    )


def state_names(table: schema.SystemTable, n: int, reader: MatrixReader) -> tuple[str, ...]:
    at_most("system.A", n, MAX_STATES, "states")
    states = tuple(f"x{i + 1}" for i in range(n)) if table.states is None else reader.states
    if not len(states) == len(set(states) - {""}) == n:
        raise InputError(f"system.states: system.A has {n} states. Give {n} different names.")
    return states


def input_names(table: schema.SystemTable, states: tuple[str, ...], p: int) -> tuple[str, ...]:
    if table.inputs is None:
        return ()
    names = tuple(map(same_spelling, table.inputs))
    if not len(names) == len(set(names) - {""}) == p:
        raise InputError(f"system.inputs: the plant has {p} inputs. Give {p} different names.")
    for name in sorted(set(names) & {*states, *map(same_spelling, table.outputs or ())}):
        raise InputError(f"system.inputs: {name!r} is a state or an output too. Choose another.")
    return names
