"""The threads that run kernels, deadlines and progress bars."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Thread
from typing import TypeVar

from fba.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))
show_progress: ContextVar[bool] = ContextVar("show_progress", default=False)


class OutOfTimeError(Exception):
    """The innermost `deadline` has passed."""


def thread_count() -> int:
    """FBA_THREADS, or else NUMBA_NUM_THREADS, or else the processors that this process may use."""
    for name in ("FBA_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name):
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} is {text!r}. Set it to a whole number above 0.")
            return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """After this many seconds, `in_parallel` and `check_deadline` raise `OutOfTimeError`."""
    token = _deadline.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_deadline() -> None:
    if time.monotonic() > _deadline.get():
        raise OutOfTimeError


def seconds_left() -> float:
    return max(_deadline.get() - time.monotonic(), 0.0)


def within(seconds: float, work: Callable[[], Outcome]) -> Outcome:
    """Raise `OutOfTimeError` on time, even inside a library's call or a compilation. The work is
    left behind on its thread, and ends at its next look at the deadline."""
    if seconds == float("inf"):
        return work()
    outcome = Future[Outcome]()

    def run() -> None:
        try:
            with deadline(seconds):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=copy_context().run, args=(run,), daemon=True).start()
    if not wait([outcome], seconds).done:
        raise OutOfTimeError
    return outcome.result()


def in_parallel(
    work: Callable[[Item], Outcome], items: Sequence[Item], *, warm: bool = False
) -> list[Outcome]:
    """Map over short tasks with threads. Ctrl-C and deadlines act between tasks. Unless `warm`, the
    first runs alone, on this thread, so that Ctrl-C can interrupt a compilation."""
    limit = _deadline.get()

    def task(item: Item) -> Outcome:
        if time.monotonic() > limit:
            raise OutOfTimeError
        return work(item)

    if len(items) < 2 or thread_count() == 1:
        return [task(item) for item in items]
    first = [] if warm else [task(items[0])]
    pool = ThreadPoolExecutor(thread_count())
    try:
        return [*first, *pool.map(task, items[len(first) :])]
    finally:
        pool.shutdown(cancel_futures=True)


def in_order(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Map lazily with threads, which keep a few items ahead of the reader."""
    pool, pending = ThreadPoolExecutor(thread_count()), deque[Future[Outcome]]()
    try:
        for index, item in enumerate(items):
            check_deadline()
            if not index:
                yield work(item)  # on this thread, so that Ctrl-C can interrupt a compilation
                continue
            pending.append(pool.submit(work, item))
            if len(pending) > min(thread_count(), 4):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def in_chunks(work: Callable[[int, int], object], count: int, size: int) -> None:
    """Call `work(first, last)` on ranges that do not depend on the number of threads."""
    size = max(size, 1)
    in_parallel(lambda first: work(first, min(first + size, count)), range(0, count, size))


def progress(items: Iterable[Item], label: str, total: int) -> Iterable[Item]:
    """Show a bar on standard error, if the command line asked for one and has a terminal."""
    if not (show_progress.get() and sys.stderr.isatty()):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, leave=False, delay=0.5)


def notice(text: str) -> None:
    """Tell the user of the command line what a long wait is for, with or without a terminal."""
    if show_progress.get():
        print(text, file=sys.stderr, flush=True)
