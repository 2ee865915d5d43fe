"""Decorators that declare Numba kernels, all with the same compiler options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.typing.templates import Signature

Function = TypeVar("Function", bound=Callable[..., Any])

# These flags are enough to vectorise sums. Full fastmath would also assume that there is no NaN,
# but NaN marks gaps in the signal.
_REORDERING = {"reassoc", "contract", "nsz", "arcp"}


def kernel(
    signature: str | Signature, *, reorder: bool = False, releases_gil: bool = False
) -> Callable[[Function], Function]:
    """Compile a function when its module is imported, or load it from the cache.

    With the signature fixed, an argument of another type raises instead of compiling
    while samples flow. `reorder` lets the compiler rearrange floating-point arithmetic.
    `releases_gil` is for long kernels only, since taking the lock back means waiting for it.
    """

    def compile_now(function: Function) -> Function:
        options: dict[str, Any] = {"fastmath": _REORDERING if reorder else False}
        jit = numba.njit(signature, cache=True, nogil=releases_gil, error_model="numpy", **options)
        return cast(Function, jit(function))

    return compile_now


def inlined(function: Function) -> Function:
    """Mark a helper that only kernels call. It is compiled into each caller.

    Keep it in the same file as its callers: Numba's cache notices changes only in a kernel's file.
    """
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
