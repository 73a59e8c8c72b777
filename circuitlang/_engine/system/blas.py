"""Keeps NumPy's linear algebra to one thread while ours fill the cores. Its own would only spin."""

import contextlib
import ctypes
import threading
from collections.abc import Iterator
from functools import cache

import numpy as np

_NAMES = ("scipy_openblas_{}_num_threads64_", "openblas_{}_num_threads64_", "openblas_{}_num_threads")
"""In NumPy's wheels, and in other builds of OpenBLAS. Any other library is left as it is."""
_IS_LIMITED = threading.Lock()


@cache
def _library() -> tuple[ctypes.CDLL, str] | None:
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL(np.linalg._umath_linalg.__file__)
        return next(((library, name) for name in _NAMES if hasattr(library, name.format("set"))), None)
    return None


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting belongs to the whole process, so of several callers only the first changes it."""
    if not ((found := _library()) and _IS_LIMITED.acquire(blocking=False)):
        yield
        return
    library, name = found
    before, set_threads = library[name.format("get")](), library[name.format("set")]
    try:
        set_threads(1)
        yield
    finally:
        set_threads(before)
        _IS_LIMITED.release()
