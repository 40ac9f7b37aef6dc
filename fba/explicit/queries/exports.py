"""What someone should know who puts queries of their own to an export of fba's."""

import json
import re
from pathlib import Path

_CHANCE = re.compile(r"\bP(min|max){0,2}\s*(=\s*\?|[<>])")


def caution(file: Path, query: str) -> str | None:
    """Under the risk bound, the chances of failing are costs, so no probability holds them."""
    if not (file.name.startswith("model.") and _CHANCE.search(query)):
        return None
    try:
        manifest = json.loads((file.parent / "manifest.json").read_bytes())
        if manifest["kind"] != "fba export" or manifest["objective"] != "cost":
            return None
        bound, value = "the bound", manifest["native_value"]
        if value is not None:
            bound += f", {max(0, value - manifest['deduction']):.3g},"
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return (
        'In this export "goal" means only that success is claimed. The chances of colliding and of '
        "a false claim are costs, so a probability here is no controller's chance of success. "
        f"For {bound} ask the query in model.props, and take its answer from 1."
    )
