"""What the paper's figures share."""

import pandas as pd
from matplotlib.axes import Axes

from fadeout.io.plotting import EXACT, GREY, GUIDE, WKB, Style, arrows

INCREASE = r"$\ln\Delta\mathcal{P}_0$"
RISK = r"$\mathcal{P}_0$"
DOTS: Style = {"marker": ".", "markersize": 3}


def curves(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(name): curve for name, curve in rows.groupby("curve", sort=False)}


def plane(ax: Axes, left: float, top: float) -> None:
    """The (p, q) plane round the triangle that reaches from O to p = `left` and q = `top`."""
    ax.set(xlabel="$p$", ylabel="$q$", xlim=(1.14 * left, -0.14 * left), ylim=(-0.13 * top, 1.13 * top))
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.axvline(0, color=GREY, linewidth=0.5)


def segments(ax: Axes, parts: dict[str, pd.DataFrame]) -> None:
    """The three segments of the instanton of a step."""
    for name in "before", "during", "after":
        part = parts[name]
        ax.plot(part.p, part.q, linewidth=1.8, label="instanton" if name == "during" else None, **WKB)
        arrows(ax, part.p, part.q, (0.35 if name == "during" else 0.5,), color=WKB["color"])


def comparison(
    axes: list[Axes], rows: pd.DataFrame, actions: dict[str, tuple[str, Style]], *, beside: list[str]
) -> None:
    """ln(dP0) with the -S of `beside` on one panel, and its ratio to each of the `actions` on the other.

    `actions` maps columns to their labels and looks.
    """
    values, ratios = axes
    rows = rows.sort_values("T")
    values.plot(rows["T"], rows.ln_increase, label=f"{INCREASE}, master equation", zorder=3, **EXACT | DOTS)
    ratios.axhline(1, **GUIDE)
    for column, (label, style) in actions.items():
        if column in beside:
            values.plot(rows["T"], -rows[column], label=f"$-S$, {label}", **style)
        ratios.plot(rows["T"], -rows.ln_increase / rows[column], label=f"$-S$, {label}", **style)
    values.set(xlabel="$T$", ylabel=f"{INCREASE},  $-S$", xlim=(0, None), ylim=(None, 0))
    ratios.set(xlabel="$T$", ylabel=rf"$-${INCREASE}$\,/\,S$", xlim=(0, None))
