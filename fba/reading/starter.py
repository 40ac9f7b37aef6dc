"""The problem file that `fba init` writes."""

import io
import json
import tomllib
from pathlib import Path

from jinja2 import Environment, PackageLoader

from fba import storage
from fba.errors import InputError
from fba.resources import bundled_models
from fba.text import suggestion

_HEADER = (
    "# A problem for fba. Matrices mean x' = A x + B u + offset + w, y = C x + v.\n"
    "# A covariance is a matrix, its diagonal or one number. A box maps states to [low, high].\n"
    "# `fba init other.toml` writes a file that explains every key.\n\n"
)


def write_starter(
    path: Path, model: str | None, tube: bool, equations: bool, force: bool = False
) -> None:
    models = bundled_models()
    if model is not None and model not in models:
        raise InputError(
            f"--from: {model!r} is no bundled model. {suggestion(model, list(models))}"
        )
    if model and tube:
        raise InputError("--from copies a model as it is. Drop --tube here, and pass it to solve.")
    if model and equations:
        raise InputError("--from copies a model as it is. Drop --equations.")
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Choose another name, or pass --force.")
    if model:
        text = _HEADER + models[model].read_text(encoding="utf-8")
    else:
        templates = Environment(
            loader=PackageLoader("fba"), trim_blocks=True, keep_trailing_newline=True
        )
        text = templates.get_template(
            "equations.toml.j2" if equations else "starter.toml.j2"
        ).render(tube=tube)
    if path.suffix.lower() == ".json":
        text = json.dumps(tomllib.loads(text), indent=1) + "\n"
    elif path.suffix.lower() in (".yaml", ".yml"):
        from ruamel.yaml import YAML

        writer, buffer = YAML(typ="safe", pure=True), io.StringIO()
        writer.representer.sort_base_mapping_type_on_output = False
        writer.dump(tomllib.loads(text), buffer)
        text = _HEADER + buffer.getvalue()
    with storage.new_file(path, storage.Output("a starter", ()), force) as draft:
        draft.write_text(text, encoding="utf-8")
