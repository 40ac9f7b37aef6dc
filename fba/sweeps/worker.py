"""Solves one point. As a program, it answers one JSON request per line of standard input."""

import json
import sys
from typing import Any

from fba.api import synthesize
from fba.errors import FbaError
from fba.reading.build import from_document
from fba.version import __version__


def solve_point(request: dict[str, Any]) -> dict[str, Any]:
    """The request holds the whole problem, as a worker may share no disk with its client."""
    try:
        if request["fba"] != __version__:
            raise FbaError(f"The worker has fba {__version__}. Install {request['fba']}.")
        result = synthesize(from_document(request["problem"]), engine=request["engine"])
    except Exception as error:  # whatever goes wrong at one point must not lose the others
        known = isinstance(error, FbaError)
        return {"error": str(error) if known else f"{type(error).__name__}: {error}"}
    kept = {key: getattr(result, key) for key in ("bound", "value", "satisfied", "seconds", "cost")}
    kept |= {"certificate": result.certificate, "upper_bound": result.upper_bound}
    grid = result.controller.grid
    kept["cells"] = grid and grid.size
    return kept | {"error": result.disagreement}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(solve_point(json.loads(line))), flush=True)
