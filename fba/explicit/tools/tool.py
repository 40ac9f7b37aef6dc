"""What every external checker shares: its options, its workspace and its process."""

import os
import re
import shutil
import signal
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import IO

from fba.errors import CheckerError, InputError
from fba.storage import PathLike

IMAGE = "localhost/fba-prism:4.10.1"

Pipe = Callable[[IO[bytes]], None]

_ERROR = re.compile(r"Error\b|Exception in thread|java\.lang\.\w+Error")
_NOT_ITS_COMPLAINT = re.compile("ModuleNotFound|ImportError|Memory|bad_alloc|main class|Java")
_RUNTIME_ERROR = re.compile(
    r"docker: |ERROR\b|error\b|E: |curl: |Cannot connect|permission denied|unknown flag"
)


class ComplaintError(CheckerError):
    """The checker ran, and said why it would not go on."""

    complaint = ""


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

    def failure(self, reason: str, remedy: str = "") -> CheckerError:
        """With no other `remedy`, it tells how to install the tool."""
        with self.log.open("a", encoding="utf-8", errors="replace") as log:
            log.write(f"\nfba: {reason}\n")
        return CheckerError(
            f"{self.name} {reason}\nIts log is {self.log}\n{remedy or self.install}"
        )

    def run(
        self,
        command: Sequence[PathLike],
        timeout: float | None,
        *,
        feed: Pipe | None = None,
        read: Pipe | None = None,
    ) -> None:
        """Run without a shell. The log is read too, as PRISM exits with 0 after an error.

        `feed` writes its input, and `read` takes its output in place of the log. All three go
        through pipes, since a confined program such as Snap's Docker may not touch our files.
        """
        try:
            process = subprocess.Popen(
                command,
                cwd=self.work,
                stdin=subprocess.PIPE if feed else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if read else subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise self.failure(f"could not be started: {error}") from None
        ends = (
            (process.stdin, feed),
            (process.stderr, self._keep),
            (process.stdout, read or self._keep),
        )
        threads = [Thread(target=_through, args=end, daemon=True) for end in ends if end[0]]
        try:
            for thread in threads:
                thread.start()
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            reason = f"was stopped at the time limit of {timeout:g} s."
            raise self.failure(reason, "Allow it more with --timeout.") from None
        finally:
            _kill(process)
            for thread in threads:
                thread.join(10)
        complaint, last = self._read_log(failed=status != 0)
        if status in (137, -signal.SIGKILL) and not complaint:
            raise self.failure(
                "was killed (exit status 137), most likely for want of memory.",
                "Give it, or the virtual machine that runs containers, more; or lower --heap, or "
                "use --layout policy.",
            )
        if status < 0 and not complaint:
            reason = f"crashed ({signal.strsignal(-status)}). {last}"
            raise self.failure(reason, "Please report it, with the log.")
        if complaint or status:
            hint = " Give it more memory with --heap." * ("OutOfMemory" in complaint)
            failure = self.failure(f"failed: {complaint or f'exit status {status}. {last}'}{hint}")
            if complaint.startswith("Error: ") and not _NOT_ITS_COMPLAINT.search(complaint):
                failure = ComplaintError(failure.cause)
                failure.complaint = re.sub(r"^(\w*(Error|Exception): )+", "", complaint)
            raise failure

    def _keep(self, output: IO[bytes]) -> None:
        with self.log.open("ab", buffering=0) as log:
            log.writelines(output)

    def _read_log(self, failed: bool) -> tuple[str, str]:
        """The first line that gives a cause, if any, and the last line."""
        last = ""
        with self.log.open(encoding="utf-8", errors="replace") as log:
            for line in log:
                line = re.sub(r"^#[0-9]+ (?:[0-9.]+ )?", "", line)  # BuildKit's step and time
                last = line.strip()[:500] or last
                if _ERROR.match(line) or (failed and _RUNTIME_ERROR.match(line)):
                    return last, last
        return "", last


def _through(pipe: IO[bytes], use: Pipe) -> None:
    """A pipe that breaks off is no news: the program's status and log say why."""
    with suppress(OSError, tarfile.TarError), pipe:
        use(pipe)


def _kill(process: subprocess.Popen[bytes]) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
