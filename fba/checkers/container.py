"""PRISM in a Docker or Podman container, and the command that builds it."""

import csv
import io
import os
import re
import shutil
import subprocess
import uuid
from pathlib import Path

from fba.checkers.tool import IMAGE, CheckerOptions, Tool, workspace
from fba.errors import InputError
from fba.resources import data_folder

INSTALL = "To set it up: install and start Docker or Podman, then run `fba build-image`."


def _output(*command: str) -> str | None:
    """What a quick command prints, or None if it fails."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=60,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout.decode(errors="replace")


def image_name(options: CheckerOptions) -> str:
    image = options.image or os.environ.get("FBA_IMAGE") or IMAGE
    if not re.fullmatch(r"\w[\w./:@-]*", image):
        raise InputError(f"image: {image!r} is not the name of an image. Try {IMAGE}.")
    return image


def running_runtimes(options: CheckerOptions) -> dict[str, str]:
    """The runtimes that answer, each with what it says about itself."""
    named = options.container or os.environ.get("FBA_CONTAINER")
    found = filter(None, map(shutil.which, [named] if named else ["docker", "podman"]))
    answers = {str(Path(runtime).absolute()): _output(runtime, "info") for runtime in found}
    return {runtime: info for runtime, info in answers.items() if info is not None}


def has_image(runtime: str, image: str) -> bool:
    return _output(runtime, "image", "inspect", image) is not None


def _require_runtimes(tool: Tool, options: CheckerOptions) -> dict[str, str]:
    if runtimes := running_runtimes(options):
        return runtimes
    named = options.container or os.environ.get("FBA_CONTAINER") or "Docker or Podman"
    raise tool.failure(f"needs {named}, which is not installed or does not answer `info`.")


def user_arguments(info: str) -> list[str]:
    """Make the container's files the caller's. A rootless runtime maps its root to the caller."""
    if not hasattr(os, "getuid") or re.search(r"^\s*rootless(: true)?\s*$", info, re.M):
        return []
    return ["--user", f"{os.getuid()}:{os.getgid()}"]


def launch(arguments: list[str], work: Path, options: CheckerOptions) -> Tool:
    tool, image = Tool("PRISM-container", INSTALL, work), image_name(options)
    runtimes = _require_runtimes(tool, options)
    runtime = next((runtime for runtime in runtimes if has_image(runtime, image)), None)
    if runtime is None:
        raise tool.failure(f"needs the image {image}, which is missing. Run `fba build-image`.")
    mount = io.StringIO()  # --mount is CSV, so unlike --volume it takes any path
    csv.writer(mount, lineterminator="").writerow(["type=bind", f"source={work}", "target=/work"])
    name = f"fba-{uuid.uuid4().hex[:12]}"
    command = [runtime, "run", "--rm", "--name", name, "--pull=never", "--network=none"]
    command += [*user_arguments(runtimes[runtime]), "--mount", mount.getvalue()]
    command += ["--security-opt", "label=disable"]  # or SELinux hides the mounted folder
    try:
        tool.run([*command, "--workdir", "/work", image, *arguments], options.timeout)
    except BaseException:
        # Stopping the client leaves its container running.
        _output(runtime, "kill", name)
        _output(runtime, "rm", "--force", name)
        raise
    return tool


def build_image(
    options: CheckerOptions, base: str | None, archive: Path | None, sha256: str | None
) -> str:
    """Build docker/Dockerfile, and return the image's name."""
    image = image_name(options)
    with workspace() as work:
        tool = Tool(
            "Image-build", "Offline, pass --base and --archive; see docs/checkers.md.", work
        )
        runtime = next(iter(_require_runtimes(tool, options)))
        context = shutil.copytree(data_folder("docker"), work / "context")
        if archive:
            shutil.copyfile(archive, context / "prism.tar.gz")
        settings = {"BASE": base, "PRISM_SHA256": sha256}
        command = [runtime, "build", "--tag", image]
        command += [f"--build-arg={key}={value}" for key, value in settings.items() if value]
        command += ["--network=none"] * bool(base and archive)
        tool.run([*command, context], options.timeout)
    return image
