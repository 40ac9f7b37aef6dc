"""Run as a script, so that Storm's output, crashes and memory stay out of fba's own process.

It builds model.prism, and writes model.umb; or else refusal.json, with the reason.
"""

import json
import sys
from pathlib import Path


def build() -> None:
    """Storm's own checks allow no rounding in a sum, and no lower bound of 0. So they are off."""
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)  # it raises its errors too
    program = stormpy.parse_prism_program("model.prism", simplify=False)
    options = stormpy.BuilderOptions()
    options.set_build_state_valuations()
    options.set_build_choice_labels()
    options.set_add_out_of_bounds_state()
    try:
        model = stormpy.build_model(program, options=options)
    except RuntimeError as error:
        if "interval updates" not in str(error):
            raise
        model = stormpy.build_model[stormpy.Interval](program, options=options)
    writing = stormpy.io.UmbExportOptions()
    writing.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    stormpy.io.export_to_umb(model, "model.umb", options=writing)


if __name__ == "__main__":
    try:
        build()
    except RuntimeError as error:
        Path("refusal.json").write_text(json.dumps(str(error)), encoding="ascii")
    except Exception as error:
        sys.exit(f"Error: {type(error).__name__}: {error}")
