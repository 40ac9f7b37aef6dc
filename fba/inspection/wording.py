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
    if data["format"] == "run":
        lines += [data["name"], data["guarantee"], *data["warnings"]]
        lines.append(f"Certified again, it is worth {rounded_down(data['value_again'], 7)}.")
    else:
        labels = ", ".join(f"{name} ({count:,})" for name, count in data["labels"].items())
        lines.append(f"Labels: {labels or 'none'}")
        if widths := data["interval_widths"]:
            spread = ", ".join(f"{name} {width:.3g}" for name, width in widths.items())
            lines.append(f"Widths of the {data['intervals']:,} proper intervals: {spread}")
        for title, key, examples in (
            ("Deadlocks", "deadlocks", data["deadlock_examples"]),
            ("Unreachable states", "unreachable", data["unreachable_examples"]),
        ):
            listed = ", ".join(map(str, examples)) + ", ..." * (data[key] > len(examples))
            lines.append(f"{title}: {data[key]:,}" + f" ({listed})" * bool(examples))
        lines += [f"{f['file']}:{f['line']}: {f['message']}" for f in data["faults"]]
        if unlisted := data["fault_count"] - len(data["faults"]):
            lines.append(f"... and {unlisted:,} more faults")
    return "\n".join(map(printable, [*lines, "Valid." if data["valid"] else "INVALID."]))


def state_text(state: dict[str, Any], view: View) -> str:
    lines = [f"State {state['index']}: {state['meaning']}"]
    if "cell" in state and view.problem:
        limits = zip(
            view.problem.system.states, state["cell"]["lower"], state["cell"]["upper"], strict=True
        )
        ranges = ", ".join(f"{name} in [{low:.4g}, {high:.4g}]" for name, low, high in limits)
        lines.append(f"Cell {state['cell']['index']}: {ranges}")
    for action in state["actions"]:
        target = ", ".join(f"{round(x, 12):.4g}" for x in action.get("target", ()))
        cost = f", cost {action['cost']:.4g}" * bool(action["cost"])
        lines.append(f"  {action['name'] or '(unnamed)'}" + f" to ({target})" * bool(target) + cost)
        for to in action["successors"][:SHOWN_SUCCESSORS]:
            interval = f"[{to['lower']:.6g}, {to['upper']:.6g}]"
            lines.append(f"    {interval:28} {to['state']}  {view.meaning(to['state'])}")
        if (more := len(action["successors"]) - SHOWN_SUCCESSORS) > 0:
            lines.append(f"    ... and {more} less likely ones; --json lists all")
    return "\n".join(map(printable, lines))
