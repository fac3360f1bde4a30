"""Keeps the numerical libraries' own warnings from the user."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_IGNORED = [("ignore", None, RuntimeWarning, None, 0), ("ignore", re.compile("lsoda"), UserWarning, None, 0)]


@contextmanager
def quietly() -> Iterator[None]:
    """Solvers try steps that overflow or fail, and judge each result themselves. Whatever the user must know,
    they report as a `FadeoutWarning` or an error."""
    # `warnings.catch_warnings` would leave the filters in place if two threads' calls overlapped.
    filters: Any = warnings.filters
    filters[:0] = _IGNORED
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for entry in filter(filters.__contains__, _IGNORED):
            filters.remove(entry)
