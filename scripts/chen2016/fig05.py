"""Fig. 5: the scaling of ln<T>/N near the threshold."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import EXACT, FFS, FORMULA, PREFACTOR, WKB, panels
from fadeout.papers.drawing import wkb_exponent


def draw(wkb: pd.DataFrame, exact: pd.DataFrame, ffs: pd.DataFrame) -> Figure:
    figure, axes = panels(3, height=2.8, sharey=True)
    for ax, (m, action) in zip(axes, wkb.groupby("m"), strict=True):
        points, reference = ffs[ffs.m == m], exact[exact.m == m]
        ax.plot(action.eta, action.action, label="action $S$", **WKB)
        sized = reference[["eta", "N"]].merge(action).sort_values("eta")
        full = wkb_exponent(sized.N, sized.action, sized.ln_prefactor, sized.power)
        ax.plot(sized.eta, full, label="$S$ with the WKB prefactor", linewidth=0.9, **PREFACTOR)
        ax.errorbar(points.eta, points.exponent, points.exponent_se, label="FFS", markersize=5, **FFS)
        ax.plot(
            reference.eta, reference.exponent, "+", label="master equation", color=EXACT["color"], zorder=3
        )

        # A guide to the eye, set a factor of three below the curve.
        slope, name = (2, "2") if m == 1 else (1.5, "3/2")
        near = action[action.eta <= 31 * action.eta.min()]
        guide = near.action.iloc[0] / 3 * (near.eta / near.eta.iloc[0]) ** slope
        ax.plot(near.eta, guide, label="reference slope", **FORMULA)
        middle = len(near) // 2
        ax.annotate(
            f"slope {name}", (near.eta.iloc[middle], guide.iloc[middle]), (6, -8), textcoords="offset points"
        )
        ax.set(xlabel=r"$\eta$", title=f"$m = {m}$", xscale="log", yscale="log")
    axes[0].set_ylabel(r"$\ln\langle T\rangle/N$")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, columnspacing=1.2
    )
    return figure
