"""Keeps the numerical libraries' own warnings from the user."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def quietly() -> Iterator[None]:
    """Solvers try steps that overflow or fail, and judge each result themselves. Whatever the user must know,
    they report as a `FadeoutWarning` or an error."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.filterwarnings("ignore", "lsoda", UserWarning)
        yield
