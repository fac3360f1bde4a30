"""A statement in a paper, set against what the tables say."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Tables = Mapping[str, pd.DataFrame]


@dataclass(frozen=True, kw_only=True)
class Claim:
    """`tolerance` is absolute. `figure` names the figure that the page lists the claim under.

    `se` is the standard error of a `computed` value that rests on sampling.
    """

    claim: str
    source: str
    figure: str
    stated: float
    computed: float
    tolerance: float
    note: str
    se: float = 0.0

    @property
    def verdict(self) -> str:
        return "reproduced" if abs(self.computed - self.stated) <= self.tolerance else "differs"


Claims = Iterator[Claim]
Check = Callable[[Tables], Claims]


class NotCovered(LookupError):
    """The config has none of the points that a claim is about."""


def select(rows: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    """The rows with the wanted values; a tuple is a closed range. Raises `NotCovered` if there are none."""
    for name, value in wanted.items():
        rows = rows[rows[name].between(*value) if isinstance(value, tuple) else rows[name] == value]
    if rows.empty:
        raise NotCovered(", ".join(f"{name}={value}" for name, value in wanted.items()))
    return rows


def worst(stated: ArrayLike, computed: ArrayLike, *, atol: float = 0.0, rtol: float = 0.0) -> dict[str, Any]:
    """A claim's `stated`, `computed` and `tolerance` at the point where a formula does worst."""
    stated, computed = (np.ravel(a) for a in np.broadcast_arrays(np.asarray(stated), np.asarray(computed)))
    tolerance = atol + rtol * np.abs(stated)
    i = np.argmax(np.abs(computed - stated) / tolerance)
    return {"stated": float(stated[i]), "computed": float(computed[i]), "tolerance": float(tolerance[i])}


def always(holds: ArrayLike) -> dict[str, Any]:
    """The same for an inequality: the fraction of the points where it holds, which must be one."""
    if not np.size(holds):
        raise NotCovered("more points")
    return {"stated": 1.0, "computed": float(np.mean(np.asarray(holds))), "tolerance": 0.0}


def fit(x: ArrayLike, y: ArrayLike, degree: int = 1) -> np.ndarray:
    """Least-squares polynomial coefficients, the constant first. Raises `NotCovered` with too few points."""
    if len(np.unique(x)) <= degree:
        raise NotCovered(f"at least {degree + 1} points to fit")
    return np.polynomial.polynomial.polyfit(np.asarray(x, dtype=float), np.asarray(y, dtype=float), degree)


def exponent(x: ArrayLike, y: ArrayLike) -> float:
    """The power of x in y as x tends to 0, from a fit of y = c x^power exp(k x)."""
    if len(np.unique(x)) < 3:
        raise NotCovered("at least 3 points to fit")
    x = np.asarray(x, dtype=float)
    return float(np.linalg.lstsq(np.column_stack([np.log(x), x, np.ones_like(x)]), np.log(y))[0][0])
