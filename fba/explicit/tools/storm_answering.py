"""Run as a script, so that Storm's output, crashes and memory stay out of fba's own process.

QUERY MODE PRECISION STATES    answers it on model.umb, and writes a list of texts to answer.json

MODE is as for storm_process.py. STATES is `all`, or `initial` for the one initial state.
"""

import json
import sys
from pathlib import Path


def answer(query: str, mode: str, precision: str, states: str) -> list[str]:
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)  # it raises its errors too
    environment = stormpy.Environment()
    environment.solver().min_max().precision = stormpy.Rational(f"1/{round(1 / float(precision))}")
    model = stormpy.build_model_from_umb("model.umb")
    result = stormpy.model_checking(
        model,
        stormpy.parse_property(query),
        only_initial_states=states == "initial",
        uncertainty_resolution_mode=getattr(stormpy.UncertaintyResolutionMode, mode, None),
        environment=environment,
    )
    if result.is_pareto_curve_check_result():
        return [" ".join(str(result).split())]
    wanted = model.initial_states if states == "initial" else range(model.nr_states)
    if not result.is_qualitative():
        return [str(result.get_value(state)) for state in wanted]
    holding = result.get_truth_values_vector()
    if states == "initial" and len(holding) == 1:  # it has looked at no other state
        return [str(holding.get(0)).lower()]
    return [str(holding.get(state)).lower() for state in wanted]


if __name__ == "__main__":
    try:
        Path("answer.json").write_text(json.dumps(answer(*sys.argv[1:])), encoding="ascii")
    except Exception as error:
        sys.exit(f"Error: {type(error).__name__}: {error}")
