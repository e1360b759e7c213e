"""Numba when it is there, the same source as plain Python when it is not."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

try:
    if os.environ.get("GNSS_INS_UKF_NO_NUMBA"):
        raise ImportError("disabled by GNSS_INS_UKF_NO_NUMBA")
    import numba
    from numba.extending import overload, register_jitable

    HAVE_NUMBA = True
except ImportError:
    HAVE_NUMBA = False


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache the result on disk."""
    if not HAVE_NUMBA:
        return function
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return cast(Function, numba.njit(error_model="numpy")(function))


def kernel_helper(function: Function) -> Function:
    """Let kernels call `function`. Called from Python it stays plain Python."""
    if not HAVE_NUMBA:
        return function
    return cast(Function, register_jitable(error_model="numpy")(function))


def in_kernels_use(loops: Function) -> Callable[[Function], Function]:
    """Give a function that calls a library a twin in plain loops, for kernels to call instead."""

    def register(function: Function) -> Function:
        if HAVE_NUMBA:
            # Sums may be reordered, which lets them be vectorised; NaN keeps its meaning.
            options = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
            overload(function, jit_options=options, strict=False)(lambda *_: loops)
        return function

    return register
