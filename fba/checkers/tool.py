"""What every external checker shares: its options, its workspace and its process."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fba.errors import CheckerError, InputError
from fba.storage import PathLike

IMAGE = "localhost/fba-prism:4.10.1"


@dataclass(frozen=True, kw_only=True)
class CheckerOptions:
    """Settings of the storm, prism and docker engines."""

    timeout: float | None = None  # seconds
    prism: PathLike | None = None  # the launcher; by default FBA_PRISM, then PATH
    heap: str = "4g"  # PRISM's Java heap
    container: str | None = None  # docker or podman; by default FBA_CONTAINER, then either
    image: str | None = None  # by default FBA_IMAGE, then the one that `fba build-image` makes

    def __post_init__(self) -> None:
        if self.timeout is not None and not 0 < self.timeout < 1e9:
            raise InputError(f"timeout: is {self.timeout}. Give a number of seconds above 0.")
        if not re.fullmatch(r"[1-9][0-9]*[kmg]", self.heap.lower()):
            raise InputError(f"heap: is {self.heap!r}. Give a size such as 800m or 8g.")


@contextmanager
def workspace() -> Iterator[Path]:
    """A scratch folder, which is kept only if a checker fails in it."""
    folder, failed = Path(tempfile.mkdtemp(prefix="fba-")).resolve(), False
    try:
        yield folder
    except CheckerError:
        failed = True
        raise
    finally:
        if not failed:
            shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class Tool:
    name: str
    install: str  # how to get it
    work: Path

    @property
    def log(self) -> Path:
        return self.work / f"{self.name.lower()}.log"

    def failure(self, reason: str) -> CheckerError:
        with self.log.open("a", encoding="utf-8", errors="replace") as log:
            log.write(f"\nfba: {reason}\n")
        return CheckerError(f"{self.name} {reason}\nIts log is {self.log}\n{self.install}")

    def run(self, command: Sequence[PathLike], timeout: float | None) -> None:
        """Run without a shell. The log is read too, as PRISM exits with 0 after an error."""
        with self.log.open("wb") as log:
            try:
                process = subprocess.Popen(
                    command,
                    cwd=self.work,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
            except OSError as error:
                raise self.failure(f"could not be started: {error}") from None
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise self.failure(f"was stopped at the time limit of {timeout:g} s.") from None
        finally:
            if process.poll() is None:
                _kill(process)
        complaint, last = self._read_log()
        if complaint or status:
            hint = " Give it more memory with --heap." * ("OutOfMemory" in complaint)
            raise self.failure(f"failed: {complaint or f'exit status {status}. {last}'}{hint}")

    def _read_log(self) -> tuple[str, str]:
        """The first error line, if any, and the last line."""
        last = ""
        with self.log.open(encoding="utf-8", errors="replace") as log:
            for line in log:
                last = line.strip()[:500] or last
                if re.match(r"Error\b|Exception in thread|java\.lang\.\w+Error", line):
                    return last, last
        return "", last


def _kill(process: subprocess.Popen[bytes]) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
