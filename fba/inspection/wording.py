"""What `fba inspect` found, as text."""

from typing import Any

from fba.controller.wording import rounded_down
from fba.inspection.view import View
from fba.text import printable

SHOWN_SUCCESSORS = 5


def summary_text(data: dict[str, Any]) -> str:
    if data.get("method") == "tube":
        lines = [f"A tube of {data['decisions']:,} step(s) (run)"]
    elif data["states"] is None:
        lines = ["A run whose problem the grid now refuses"]
    else:
        about = "" if data.get("counts_exact", True) else "about "
        sizes = f"{data['choices']:,} choices, {data['transitions']:,} transitions"
        lines = [f"{data['states']:,} states, {about}{sizes} ({data['format']})"]
        lines[0] += f"; type {data['type']}" if "type" in data else ""
    if data["format"] == "run":
        lines += [data["name"], data["guarantee"], *data["warnings"]]
        value = data["value_again"]
        shown = max(rounded_down(value, 7), rounded_down(value), key=len)
        lines.append(f"Certified again, it is worth {shown}.")
    else:
        labels = ", ".join(f"{name} ({count:,})" for name, count in data["labels"].items())
        lines.append(f"Labels: {labels or 'none'}")
        lines += _places(data)
        if widths := data["interval_widths"]:
            spread = ", ".join(f"{name} {width:.3g}" for name, width in widths.items())
            lines.append(f"Widths of the {data['intervals']:,} proper intervals: {spread}")
        for title, key, examples in (
            ("Deadlocks", "deadlocks", data["deadlock_examples"]),
            ("Unreachable states", "unreachable", data["unreachable_examples"]),
        ):
            listed = ", ".join(map(str, examples)) + ", ..." * (data[key] > len(examples))
            lines.append(f"{title}: {data[key]:,}" + f" ({listed})" * bool(examples))
        for index, reward in enumerate(data["rewards"], 1):
            places = (
                f"{reward[place]:,} {place}" for place in ("states", "choices", "transitions")
            )
            lines.append(f"Rewards {reward['name'] or index}: on {', '.join(places)}")
        lines += map(_finding, data["faults"] + data["notes"])
    return "\n".join(map(printable, [*lines, _verdict(data)]))


def _places(data: dict[str, Any]) -> list[str]:
    """Of an export: where its labels and its cells are."""
    lines = []
    if regions := data.get("regions"):
        lines.append("Regions: " + ", ".join(f"{label} is {key}" for label, key in regions.items()))
    if "axes" in data:
        axes = ", ".join(
            "{cells} of {state} in [{lower:.4g}, {upper:.4g}]".format(**a) for a in data["axes"]
        )
        lines.append(f"Cells: {axes}. --state gives a state's coordinates.")
    return lines


def _finding(found: dict[str, Any]) -> str:
    line = (
        f"{found['file']}:{found['line']}: "
        f"{'note: ' * (found['level'] == 'note')}{found['message']}"
    )
    if found["level"] != "fault" and found["refused_by"]:
        line += f"; {' and '.join(found['refused_by'])} would refuse it"
    return f"{line} ({found['count']:,} like this)" if found["count"] > 1 else line


def _verdict(data: dict[str, Any]) -> str:
    if "valid_for" not in data or data.get("built"):
        return "Valid." if data["valid"] else "INVALID."
    if data["valid_for"] and (release := data["needs_prism_after"]):
        return (
            f"Valid for PRISM after {release} only. For {release}, `fba convert` it to .tra; "
            "for Storm, to .drn."
        )
    if data["valid_for"]:
        (other,) = {"PRISM", "Storm"} - {data["valid_for"][0]}
        convert = f" For {other}, use `fba convert`." * (len(data["valid_for"]) == 1)
        return f"Valid for {' and '.join(data['valid_for'])}.{convert}"
    refusing = " and ".join(data["refused_by"])
    if data["valid"]:
        return f"Valid as a model, but {refusing} needs it rewritten by `fba convert`."
    spelling = all(fault["level"] == "refusal" for fault in data["faults"])
    return (
        f"INVALID for {refusing}." if refusing else "INVALID, though a checker may load it."
    ) + " `fba convert` repairs what is only spelling." * spelling


def state_text(state: dict[str, Any], view: View) -> str:
    lines = [f"State {state['index']}: {state['meaning']}"]
    if "pending" in state:
        lines.append(f"Pending: {state['pending']}")
    if "cell" in state and view.problem:
        limits = zip(
            view.problem.system.states, state["cell"]["lower"], state["cell"]["upper"], strict=False
        )
        ranges = ", ".join(
            f"{name} in [{round(low, 12) + 0:.4g}, {round(high, 12) + 0:.4g}]"
            for name, low, high in limits
        )
        lines.append(f"Cell {state['cell']['index']}: {ranges}")
    for action in state["actions"]:
        target = ", ".join(f"{round(x, 12):.4g}" for x in action.get("target", ()))
        cost = f", cost {action['cost']:.4g}" * bool(action["cost"])
        if len(rewards := action.get("rewards", {})) > 1 or any(
            r != action["cost"] for r in rewards.values()
        ):
            cost = ", costs " + ", ".join(
                f"{name} {amount:.4g}" for name, amount in rewards.items()
            )
        aim = f" to ({target})" if target else ""
        if action.get("input") and view.problem:
            applied = zip(view.problem.system.inputs, action["input"], strict=False)
            aim = " applies " + " ".join(f"{name}={round(u, 12):.4g}" for name, u in applied)
        mark = "  <- chosen by the policy" if action.get("chosen") else ""
        lines.append(f"  {action['name'] or '(unnamed)'}{aim}{cost}{mark}")
        for to in action["successors"][:SHOWN_SUCCESSORS]:
            interval = f"[{to['lower']:.6g}, {to['upper']:.6g}]"
            lines.append(f"    {interval:28} {to['state']}  {view.meaning(to['state'])}")
        if (more := len(action["successors"]) - SHOWN_SUCCESSORS) > 0:
            lines.append(f"    ... and {more} less likely ones; --json lists all")
    return "\n".join(map(printable, lines))
