"""Run as a script, so that Storm's output, crashes and memory stay out of fba's own process.

MODEL LOOPING     builds a .prism or .jani file, and writes model.umb and rewards.npz; or else
                  refusal.json, with the reason

Storm gives a deadlock no reward for its state, where PRISM does. LOOPING is the model with a loop
in every state; if there are deadlocks, rewards.npz has its rewards for states.
"""

import json
import re
import sys
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

_DECIMAL = re.compile(r'(?<![\w."])(?:[0-9]*\.[0-9]+|[0-9]+(?=[eE][-+]?[0-9]))(?:[eE][-+]?[0-9]+)?')
_OUT_OF_RANGE = "an update takes a variable out of its range"


def parsed(path: str) -> Any:
    import stormpy

    if path.endswith(".jani"):
        return stormpy.parse_jani_model(path)[0]
    return stormpy.parse_prism_program(path, prism_compatibility=True, simplify=False)


def divides(expression: Any) -> bool:
    """Whether its value may be a quotient."""
    if not expression.is_function_application or expression.has_boolean_type():
        return False
    operator = str(expression.operator).upper().rpartition(".")[2]
    if operator in ("FLOOR", "CEIL", "DIVIDE"):
        return operator == "DIVIDE"
    return any(divides(expression.get_operand(at)) for at in range(expression.arity))


def refuse_misreadings(program: Any) -> None:
    """Of the PRISM language: what Storm would build without a word, and not as PRISM does."""
    program = program.substitute_formulas()
    whole = [c.definition for c in program.constants if c.expression_variable.has_integer_type()]
    for module in program.modules:
        for command in module.commands:
            whole += [part.expression for update in command.updates for part in update.assignments]
    for expression in whole:
        if "/" in str(expression) and divides(expression):
            raise RuntimeError(f"{expression} must be a whole number. Put floor(...) around it")
    text = str(program.substitute_constants())
    for power in re.finditer(r" \^ ", text):
        at, depth = power.start(), 0
        while depth >= 0:  # back to the bracket before its base
            at -= 1
            depth += {")": 1, "(": -1}.get(text[at], 0)
        if text[at + 1] == "-":
            base = text[at + 1 : power.start()]
            raise RuntimeError(f"it would get the sign of a power of {base} wrong. Use products")


def decides_by_fractions(program: Any) -> bool:
    """Whether a fraction has a part in anything but the size of a probability."""
    program = program.substitute_formulas().substitute_constants()
    texts = [str(program).partition("\nrewards")[2], *(str(x.expression) for x in program.labels)]
    if program.has_initial_states_expression:
        texts.append(str(program.initial_states_expression))
    for module in program.modules:
        for command in module.commands:
            texts.append(str(command.guard_expression))
            texts += [str(part.expression) for one in command.updates for part in one.assignments]
    texts += [line for line in str(program).splitlines() if re.search(r"floor|ceil|\?", line)]
    return any(re.search("[0-9]/[0-9]", text) for text in texts)  # only a literal has no spaces


def in_doubles(path: str) -> None:
    """Storm works out constants exactly and then rounds them towards 0, so that 5 * 0.8 is below 4.
    But it leaves alone whatever holds 1/3. That is computed in doubles, as in PRISM."""

    def respelt(found: re.Match[str]) -> str:
        top, bottom = Fraction(found[0]).as_integer_ratio()
        return f"(0.0*(1/3)+{f'{top}/{bottom}' if max(top, bottom) < 2**53 else found[0]})"

    Path(path).write_bytes(_DECIMAL.sub(respelt, Path(path).read_bytes().decode()).encode())


def built(description: Any, *, checks: bool = False) -> Any:
    """Storm's own checks allow no rounding in a sum, and no lower bound of 0. So they are off, and
    fba checks the sums."""
    import stormpy

    options = stormpy.BuilderOptions()
    options.set_build_all_labels()
    options.set_build_all_reward_models()
    options.set_build_state_valuations(not checks)
    options.set_build_choice_labels()
    options.set_exploration_checks(checks)
    options.set_add_out_of_bounds_state(not checks)
    try:
        return stormpy.build_model(description, options=options)
    except RuntimeError as error:
        if "interval updates" not in str(error):
            raise
    return stormpy.build_model[stormpy.Interval](description, options=options)


def within_ranges(description: Any) -> Any:
    model = built(description)
    labels = model.labeling
    if labels.contains_label("out_of_bounds") and not labels.get_states("out_of_bounds").empty():
        try:
            built(description, checks=True)
        except RuntimeError as error:
            if "out-of-bounds" in str(error):  # it names the update
                raise
        raise RuntimeError(_OUT_OF_RANGE)
    return model


def build(path: str, looping: str) -> None:
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)  # it raises its errors too
    description = parsed(path)
    if path.endswith(".prism"):
        refuse_misreadings(description)
        if decides_by_fractions(description):
            in_doubles(path)
            in_doubles(looping)
            description = parsed(path)
    model, options = within_ranges(description), stormpy.io.UmbExportOptions()
    options.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    stormpy.io.export_to_umb(model, "model.umb", options=options)
    names = [name for name, reward in model.reward_models.items() if reward.has_state_rewards]
    rewards: dict[str, Any] = {}
    if names and not model.labeling.get_states("deadlock").empty():
        del model
        again = built(parsed(looping)).reward_models  # loops leave the numbering as it is
        for name in names:
            amounts = again[name].state_rewards
            rewards[name] = np.array([a if isinstance(a, float) else a.lower() for a in amounts])
    np.savez("rewards.npz", **rewards)


if __name__ == "__main__":
    try:
        build(*sys.argv[1:])
    except RuntimeError as error:
        Path("refusal.json").write_text(json.dumps(str(error)), encoding="ascii")
    except Exception as error:
        sys.exit(f"Error: {type(error).__name__}: {error}")
