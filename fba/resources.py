"""Where the bundled models, templates and Dockerfile are."""

from pathlib import Path


def data_folder(name: str) -> Path:
    """A top-level folder of the repository; a wheel carries it inside the package."""
    package = Path(__file__).resolve().parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(data_folder("models").glob("*.toml"))}
