"""Arithmetic for the Python side that gives the same bits on every processor.

The logarithms of NumPy and the C library, and all of BLAS, choose their instructions by processor.
"""

import math
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal

import numpy as np
from numpy.typing import ArrayLike

from fadeout.model import Floats
from fadeout.model.reachability import NEARLY_HALF

# Decimal numbers hold e^-4000 as it is.
WIDE_RANGE = Context(prec=34, Emin=MIN_EMIN, Emax=MAX_EMAX)
OFF_A_POWER_OF_TWO = 1.0371


def ln(value: float | Decimal) -> float:
    return float(Decimal(value).ln(WIDE_RANGE)) if value else -math.inf


def coarse(values: ArrayLike, bits: int = 12) -> Floats:
    """Round to `bits` bits of the largest value, to shed the last digits of a result of linear algebra.

    The odd offsets keep round numbers, which models are full of, away from the points where a result flips.
    """
    values = np.asarray(values, dtype=float)
    unit = math.ldexp(1.0, math.frexp(OFF_A_POWER_OF_TWO * float(np.abs(values).max()))[1] - bits)
    return np.floor(values / unit + NEARLY_HALF) * unit
