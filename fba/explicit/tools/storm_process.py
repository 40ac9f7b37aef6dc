"""Run as a script, so that Storm's output, crashes and memory stay out of fba's own process.

MODEL OUT.npz MODE PRECISION QUERY...     the value of every state, for each query

MODE is how the intervals are resolved: ROBUST against the policy, or COOPERATIVE with it. It is
NONE for plain probabilities.
"""

import sys
import time
from typing import Any

import numpy as np


def load(path: str) -> Any:
    import stormpy

    if path.endswith(".umb"):
        reading = stormpy.io.UmbImportOptions()
        reading.build_choice_labeling = False
        return stormpy.build_model_from_umb(path, options=reading)
    if path.endswith(".prism"):
        building = stormpy.BuilderOptions()
        building.set_build_all_labels()
        building.set_build_all_reward_models()
        building.set_build_state_valuations()
        program = stormpy.parse_prism_program(path)
        return stormpy.build_model[stormpy.Interval](program, options=building)
    options = stormpy.io.DirectEncodingParserOptions()
    options.build_choice_labeling = False
    return stormpy.build_model_from_drn[stormpy.Interval](path, options=options)


def check(path: str, out: str, mode: str, precision: str, *queries: str) -> None:
    import stormpy

    environment = stormpy.Environment()
    solver = environment.solver()
    solver.min_max().method = stormpy.environments.MinMaxMethod.VALUE_ITERATION
    solver.force_soundness = False  # not offered for intervals; fba checks the policy
    solver.min_max().precision = stormpy.Rational(f"1/{round(1 / float(precision))}")
    solver.min_max().relative_termination_criterion = False
    times = [time.perf_counter()]
    model = load(path)
    times.append(time.perf_counter())
    vectors = []
    for query in queries:
        result = stormpy.model_checking(
            model,
            stormpy.parse_property(query),
            uncertainty_resolution_mode=getattr(stormpy.UncertaintyResolutionMode, mode, None),
            environment=environment,
        )
        vectors.append(np.array(result.get_value_vector()))
        times.append(time.perf_counter())
    variables = {}
    if path.endswith(".prism"):  # Storm builds the reachable states only, in its own order
        states = model.state_valuations
        variables = {v.name: states.get_int64_values(v) for v in states.get_all_variables()}
    np.savez(out, vectors=np.array(vectors), seconds=np.diff(times), **variables)


if __name__ == "__main__":
    try:
        check(*sys.argv[1:])
    except Exception as error:
        sys.exit(f"Error: {type(error).__name__}: {error}")
