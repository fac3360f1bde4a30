"""What the figures of all the papers share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from fadeout.io.plotting import FORMULA, GUIDE, Style, panels

LETTERS = {"Gamma": r"\Gamma", "dB": r"\Delta B", "B2": "B_2", "R0": "R_0", "mu": r"\mu\prime", "nu": r"\nu"}


def parameters(rows: pd.DataFrame, *names: str) -> str:
    """A title that gives the values of the named columns, in the papers' letters."""
    return ", ".join(f"${LETTERS.get(name, name)} = {rows[name].iloc[0]:g}$" for name in names)


def wkb_exponent(size: Any, action: Any, ln_prefactor: Any, power: Any) -> Any:
    """-ln(r)/N for the rate r = C N^power exp(-N S), from numbers or columns."""
    return action - (ln_prefactor + power * np.log(size)) / size


def exact_over_wkb(curves: Mapping[str, tuple[pd.Series, Style]], name: str, title: str) -> Figure:
    """Ratios against N, and their distance from one. Each curve is the ln of a ratio, indexed by N."""
    figure, (ratios, gaps) = panels(2, height=2.9)
    ratios.axhline(1, **GUIDE)
    for label, (ln_ratio, style) in curves.items():
        ratios.plot(np.exp(ln_ratio), label=label + ": no prefactor" * bool(ln_ratio.isna().all()), **style)
        gaps.plot(np.expm1(ln_ratio).abs(), **style)
    # A guide to the eye, set a factor of two below the curves at the largest size.
    sizes = ln_ratio.index.to_numpy()
    lowest = np.nanmin([1, *(abs(np.expm1(curve.iloc[-1])) for curve, _ in curves.values())])
    gaps.plot(sizes, lowest / 2 * sizes[-1] / sizes, label=r"$\propto 1/N$", **FORMULA)
    ratios.set(xlabel="$N$", ylabel=name, xlim=(0, 1.05 * sizes[-1]))
    gaps.set(xlabel="$N$", ylabel="distance of the ratio from 1", xscale="log", yscale="log")
    for axis in gaps.xaxis, gaps.yaxis:
        axis.set(
            major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter()
        )
    figure.legend(loc="outside upper center", ncols=4, title=title)
    return figure
