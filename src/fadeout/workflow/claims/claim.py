"""A statement in a paper, set against what the tables say.

A claim is what the paper says, under the conditions that it states, at the precision that it implies.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Tables = Mapping[str, pd.DataFrame]
# The fields of a `Claim` that decide its verdict, as the functions below give them.
Evidence = dict[str, Any]

# A coefficient is "of order one" if its logarithm to base ten rounds to zero, so up to this size.
ORDER_ONE = math.sqrt(10)
# Our readings of words without a number, as relative differences: "reasonably well", "well" or "good", and
# "excellent", "very close" or "almost".
ROUGHLY, WELL, CLOSELY = 0.25, 0.1, 0.05
# Two quantities are "comparable" within this factor, and one is ≪ the other beyond it.
MUCH = 10


@dataclass(frozen=True, kw_only=True)
class Claim:
    """`tolerance` is absolute. `figure` names the figure that the page lists the claim under.

    `reference` says what the number `stated` is: "stated" only if the paper prints it. `rule` says where
    the tolerance comes from, and `se` is the standard error of a `computed` value that rests on sampling.
    The paper's main conclusion rests on its `central` claims. A `remark` is worth knowing, but tests
    nothing that the paper says.
    """

    claim: str
    source: str
    figure: str
    stated: float
    computed: float
    tolerance: float
    note: str
    reference: str = "by the formula"
    rule: str = ""
    se: float = 0.0
    central: bool = False
    remark: bool = False

    @property
    def verdict(self) -> str:
        if self.remark:
            return "note"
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


def worst(
    stated: ArrayLike, computed: ArrayLike, *, atol: ArrayLike = 0.0, rtol: ArrayLike = 0.0
) -> Evidence:
    """An equality, at the point where it does worst."""
    arrays = np.broadcast_arrays(*map(np.asarray, (stated, computed, atol, rtol)))
    stated, computed, atol, rtol = map(np.ravel, arrays)
    tolerance = atol + rtol * np.abs(stated)
    i = np.argmax(np.abs(computed - stated) / tolerance)
    return {"stated": float(stated[i]), "computed": float(computed[i]), "tolerance": float(tolerance[i])}


def printed(stated: float, computed: float, *, last_digit: float) -> Evidence:
    """A number that the paper prints: ours must round to it."""
    return worst(stated, computed, atol=last_digit / 2) | {"reference": "stated"}


def leading_order(
    stated: ArrayLike, computed: ArrayLike, small: ArrayLike, name: str, *, unit: float | None = None
) -> Evidence:
    """The one rule for "to leading order": the neglected term has a coefficient of order one.

    `small` is the size of that term, the largest if there are several, and `name` spells it. It is
    relative to the stated value, or to `unit` for a logarithm or a quantity that passes through zero.
    """
    allowed = ORDER_ONE * np.asarray(small)
    numbers = (
        worst(stated, computed, rtol=allowed)
        if unit is None
        else worst(stated, computed, atol=allowed * unit)
    )
    return numbers | {"rule": f"To leading order: the neglected term is of order {name}."}


def always(holds: ArrayLike) -> Evidence:
    """An inequality: the fraction of the points where it holds, which must be one."""
    if not np.size(holds):
        raise NotCovered("more points")
    return {"stated": 1.0, "computed": float(np.mean(np.asarray(holds))), "tolerance": 0.0, "reference": ""}


def remark(stated: float, computed: float) -> Evidence:
    """Two numbers side by side, with no verdict on them."""
    return {"stated": float(stated), "computed": float(computed), "tolerance": math.nan, "remark": True}


def fit(x: ArrayLike, y: ArrayLike, degree: int = 1) -> np.ndarray:
    """Least-squares polynomial coefficients, the constant first. Raises `NotCovered` with too few points."""
    if len(np.unique(x)) <= degree:
        raise NotCovered(f"at least {degree + 1} points to fit")
    return np.polynomial.polynomial.polyfit(np.asarray(x, dtype=float), np.asarray(y, dtype=float), degree)


def peak(x: ArrayLike, y: ArrayLike) -> tuple[float, float]:
    """The maximum (x, y) of the parabola through the highest point and its two neighbours.

    `x` must be sorted. If the highest point is the first or the last, it is returned as it is.
    """
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    top = int(y.argmax())
    if top in (0, len(y) - 1):
        return float(x[top]), float(y[top])
    constant, slope, curvature = fit(x[top - 1 : top + 2], y[top - 1 : top + 2], 2)
    return -slope / (2 * curvature), constant - slope**2 / (4 * curvature)


def exponent(x: ArrayLike, y: ArrayLike) -> float:
    """The power of x in y as x tends to 0, from a fit of y = c x^power exp(k x)."""
    if len(np.unique(x)) < 3:
        raise NotCovered("at least 3 points to fit")
    x = np.asarray(x, dtype=float)
    return float(np.linalg.lstsq(np.column_stack([np.log(x), x, np.ones_like(x)]), np.log(y))[0][0])
