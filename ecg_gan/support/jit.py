"""Compile functions with numba."""

from collections.abc import Callable
from typing import Any

import numba


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with its cache on disk, or without where no folder for it can be written, as in a container."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(**options)(function)

    return decorate
