"""Kernels: compiled by Numba, and cached on disk where that works."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, **options: bool) -> Function:
    import numba

    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written
        compiled._cache = _forgiving_cache()(function)
    return cast(Function, compiled)


@cache
def _forgiving_cache() -> Any:
    """Numba's cache, but a file that cannot be read or written only costs a compilation."""
    from numba.core.caching import FunctionCache

    class Forgiving(FunctionCache):  # type: ignore[misc]
        def load_overload(self, *arguments: Any) -> Any:
            try:
                return super().load_overload(*arguments)
            except Exception:  # a damaged pickle can raise anything
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    return Forgiving


def kernel(function: Function) -> Function:
    """Compile with Numba, cached on disk. The GIL is released, so plain threads run it.

    Numba's cache notices changes to a kernel's own file only: a kernel must not call one, or
    read a constant, from another file.
    """
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, compiled without reference counting.

    Counts on arrays that threads share would otherwise cost more than the arithmetic.
    """
    return _compiled(function, _nrt=False)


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
