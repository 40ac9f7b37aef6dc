"""Kernels: compiled by Numba, and cached on disk where that works."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with Numba, cached on disk. The GIL is released, so plain threads run it.

    Numba's cache notices changes to a kernel's own file only: a kernel must not call one, or
    read a constant, from another file.
    """
    import numba

    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, compiled without reference counting.

    Counts on arrays that threads share would otherwise cost more than the arithmetic.
    """
    import numba

    compile_ = numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
    return cast(Function, compile_(function))


def inlined(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    import numba

    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def import_numba() -> None:
    """Finish the imports that Numba puts off until a first call, so that no timing holds them."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Say once, on standard error, that kernels are being compiled, if any are."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                print("fba is compiling its kernels; later runs reuse them.", file=sys.stderr)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
