"""PRISM in a Docker or Podman container, and the command that builds it."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import IO

from fba.errors import InputError, InputWarning
from fba.explicit.tools.tool import IMAGE, CheckerOptions, Pipe, Tool, workspace
from fba.memory import gigabytes
from fba.resources import data_folder

INSTALL = "To set it up: install and start Docker or Podman, then run `fba build-image`."
_REMOVER = """
import subprocess, sys
sys.stdin.read()
for verb in (["kill"], ["rm", "--force"]):
    subprocess.run([sys.argv[1], *verb, sys.argv[2]], timeout=60)
"""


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


def memory_of(runtime: str, info: str) -> float | None:
    """The bytes that containers have, which in a virtual machine are far fewer than the host's."""
    found = re.search(r"(?:Total Memory|memTotal): *([0-9]+\.?[0-9]*) *([KMGT]?)", info)
    found = found or re.match(
        "([0-9]+)()", _output(runtime, "info", "--format", "{{.MemTotal}}") or ""
    )
    return float(found[1]) * 1024 ** " KMGT".index(found[2] or " ") if found else None


def fitted_heap(heap: str, memory: float | None) -> str:
    """Java and the system need room beside the heap."""
    wanted = int(heap[:-1]) * 1024 ** " kmg".index(heap[-1].lower())
    if not memory or wanted <= 0.7 * memory:
        return heap.lower()
    fitted = f"{max(int(0.7 * memory) >> 20, 64)}m"
    if heap != CheckerOptions().heap:
        message = f"heap: containers have {gigabytes(memory)}, so {heap} was lowered to {fitted}."
        warnings.warn(message, InputWarning, stacklevel=2)
    return fitted


def _packer(files: dict[str, Path]) -> Pipe:
    """Writes a tar stream whose files belong to root, which every user namespace can map."""

    def pack(pipe: IO[bytes]) -> None:
        with tarfile.open(fileobj=pipe, mode="w|", bufsize=1 << 20) as archive:
            for folder in {name.rpartition("/")[0] for name in files} - {""}:
                member = tarfile.TarInfo(folder)
                member.type, member.mode = tarfile.DIRTYPE, 0o777  # whichever user the image has
                archive.addfile(member)
            for name, path in files.items():
                member = tarfile.TarInfo(name)
                member.size = path.stat().st_size
                with path.open("rb") as file:
                    archive.addfile(member, file)

    return pack


def _unpacker(path: Path) -> Pipe:
    def unpack(pipe: IO[bytes]) -> None:
        with tarfile.open(fileobj=pipe, mode="r|") as archive:
            for member in archive:
                if content := member.isfile() and archive.extractfile(member):
                    with path.open("wb") as file:
                        shutil.copyfileobj(content, file)
        pipe.read()

    return unpack


@contextmanager
def _removed_afterwards(runtime: str, name: str) -> Iterator[None]:
    """By a process that waits for our end of a pipe to close, as it does even if we are killed."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-I", "-c", _REMOVER, runtime, name],
        stdin=subprocess.PIPE,
        stdout=quiet,
        stderr=quiet,
        start_new_session=True,
    ):
        yield


def launch(arguments: list[str], work: Path, options: CheckerOptions) -> Tool:
    """Files are copied in and out, not mounted: a remote or confined daemon cannot see ours."""
    tool, image = Tool("PRISM-container", INSTALL, work), image_name(options)
    runtimes = _require_runtimes(tool, options)
    runtime = next((runtime for runtime in runtimes if has_image(runtime, image)), None)
    if runtime is None:
        raise tool.failure(f"needs the image {image}, which is missing. Run `fba build-image`.")
    heap = fitted_heap(options.heap, memory_of(runtime, runtimes[runtime]))
    name, limit = f"fba-{uuid.uuid4().hex[:12]}", options.timeout
    create = [
        runtime,
        "create",
        "--name",
        name,
        "--pull=never",
        "--network=none",
        "--workdir",
        "/work",
    ]
    create += ["--hostname", "localhost"]  # or Java looks its name up, and logs the failure
    inputs = {f"work/{file.name}": file for file in sorted(work.glob("model.*"))}
    outputs = [
        value.partition(":")[0] for flag, value in pairwise(arguments) if flag.startswith("-export")
    ]
    with _removed_afterwards(runtime, name):
        tool.run([*create, image, *arguments, "-javamaxmem", heap], limit)
        tool.run([runtime, "cp", "-", f"{name}:/"], limit, feed=_packer(inputs))
        tool.run([runtime, "start", "--attach", name], limit)
        for file in outputs:
            tool.run(
                [runtime, "cp", f"{name}:/work/{file}", "-"], limit, read=_unpacker(work / file)
            )
    return tool


def build_image(
    options: CheckerOptions, base: str | None, archive: Path | None, sha256: str | None
) -> str:
    """Build docker/Dockerfile, with its context piped in, and return the image's name."""
    image = image_name(options)
    with workspace() as work:
        tool = Tool(
            "Image-build", "Offline, pass --base and --archive; see docs/checkers.md.", work
        )
        runtime = next(iter(_require_runtimes(tool, options)))
        context = {"Dockerfile": data_folder("docker") / "Dockerfile"}
        context |= {"prism.tar.gz": archive} if archive else {}
        settings = {"BASE": base, "PRISM_SHA256": sha256}
        command = [runtime, "build", "--tag", image]
        command += [f"--build-arg={key}={value}" for key, value in settings.items() if value]
        command += ["--network=none"] * bool(base and archive)
        for more in ([], ["--load"]):  # a builder in a container keeps the image to itself
            tool.run([*command, *more, "-"], options.timeout, feed=_packer(context))
            if has_image(runtime, image) and (
                more or "--load" not in tool.log.read_text(errors="replace")
            ):
                return image
        raise tool.failure(
            f"ended, but left no image {image}, even with --load. Use the default builder."
        )
