"""Where points are solved. Each executor yields (key, outcome) as points finish."""

import json
import os
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Generator
from contextlib import suppress
from typing import Any

from fba.errors import InputError, InputWarning
from fba.runtime import thread_count
from fba.sweeps.worker import solve_point

Requests = dict[str, dict[str, Any]]
Outcomes = Generator[tuple[str, dict[str, Any]], None, None]

_PATIENCE = 2  # seconds without a result, after which the scheduler is asked for its workers


def locally(requests: Requests, workers: int | None) -> Outcomes:
    """Unlike a multiprocessing pool, these processes need no `__main__` guard in the caller, and
    one that is killed takes only its own point with it."""
    count = min(workers or thread_count(), len(requests))
    environment = os.environ | {"FBA_THREADS": str(max(thread_count() // count, 1))}
    pending, finished = list(requests)[::-1], queue.SimpleQueue[tuple[str, dict[str, Any]]]()
    processes: list[subprocess.Popen[bytes]] = []
    lock = threading.Lock()

    def serve() -> None:
        process = None
        while True:
            with lock:
                if not pending:
                    return
                key = pending.pop()
                try:
                    process = process or _start_worker(environment, processes)
                except OSError as error:
                    finished.put((key, {"error": f"No worker could be started: {error}"}))
                    continue
            outcome = _ask(process, requests[key])
            if outcome is None:
                status, process = process.wait(), None
                outcome = {"error": f"The worker ended with status {status}. Was it out of memory?"}
            finished.put((key, outcome))

    threads = [threading.Thread(target=serve) for _ in range(count)]
    try:
        for thread in threads:
            thread.start()
        for _ in requests:
            yield finished.get()
    finally:
        with lock:
            pending.clear()
        for process in processes:
            process.kill()
        for thread in threads:
            thread.join()
        for process in processes:
            with suppress(OSError):
                process.communicate()


def _start_worker(
    environment: dict[str, str], started: list[subprocess.Popen[bytes]]
) -> subprocess.Popen[bytes]:
    command, pipe = [sys.executable, "-P", "-m", "fba.sweeps.worker"], subprocess.PIPE
    started.append(
        subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True)
    )
    return started[-1]


def _ask(process: subprocess.Popen[bytes], request: dict[str, Any]) -> dict[str, Any] | None:
    assert process.stdin
    assert process.stdout
    try:
        process.stdin.write(json.dumps(request).encode() + b"\n")
        process.stdin.flush()
        return dict(json.loads(process.stdout.readline()))
    except (OSError, ValueError):
        process.kill()
        return None


def on_dask(requests: Requests, scheduler: str) -> Outcomes:
    """Dask moves the points of a worker that stops to the others."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Run: pip install "dask[distributed]"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler: {error}. Give the tcp:// address that it prints.") from None
    with client:
        futures = client.map(solve_point, list(requests.values()), pure=False)
        keys = {future.key: key for future, key in zip(futures, requests, strict=True)}
        finished = queue.SimpleQueue[Any]()
        for future in futures:
            future.add_done_callback(finished.put)
        for _ in futures:
            future = _next_finished(finished, client, scheduler)
            try:
                outcome = future.result()
            except Exception as error:  # the point killed its workers, or the cluster is gone
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield keys[future.key], outcome


def _next_finished(finished: queue.SimpleQueue[Any], client: Any, scheduler: str) -> Any:
    """Workers may still join, so a scheduler that has none is waited for, with a warning."""
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_PATIENCE)
        try:
            if not client.nthreads():
                message = f"The scheduler has no workers. Waiting for: dask worker {scheduler}"
                warnings.warn(message, InputWarning, stacklevel=2)
                break
        except (OSError, RuntimeError):  # it is gone, and the points are about to fail
            break
    return finished.get()
