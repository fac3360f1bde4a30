"""A study's answers by each method, with a panel for each value of the second swept parameter."""

import json
import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import EXACT, FFS, PURPLE, SSA, WKB, Style, panels, plain
from fadeout.methods.registry import named
from fadeout.workflow.steps.sweep import swept

METHODS = {
    "exact": ("exact", EXACT | {"marker": "."}),
    "wkb": ("WKB", WKB | {"linestyle": "--", "marker": "."}),
    "ffs": ("FFS", FFS | {"markersize": 5}),
    "ssa": ("Gillespie", SSA),
    "auto": ("auto", {"color": PURPLE, "marker": "d", "linestyle": ":"}),
}
MEAN_TIME = "ln_mean_time", "ln_mean_time_se"
# The height of each method's row of crosses, as a share of the panel's.
STRIP = 0.06


def draw(results: pd.DataFrame) -> Figure:
    first, second, log = swept(results)
    size = results.attrs["models"][0]["size"]
    y, y_label = _quantity(results, size)
    # The ln of a risk of zero has no place on the scale.
    results = results.replace({y: {-math.inf: math.nan}})
    groups = list(results.groupby(second)) if second else [(None, results)]
    columns = min(len(groups), 3)
    figure, axes = panels(columns, math.ceil(len(groups) / columns), height=2.8)
    entries: dict[str, Any] = {}
    flags: dict[str, Any] = {}
    for ax, (value, rows) in zip(axes, groups, strict=False):
        declined = rows.loc[rows[y].isna(), "method"].unique().tolist()
        for method, points in rows.sort_values(first).groupby("method", sort=False):
            label, style = METHODS.get(method, (method, METHODS["auto"][1]))
            exponent = named(method).finds_paths
            values, errors = points[y], points[f"{y}_se"]
            if values.notna().any():
                name = f"{label} exponent" if exponent else label
                entries[name] = ax.errorbar(points[first], values, _bars(errors), **style)
            if exponent and "ln_mean_time" in points and points["ln_mean_time"].notna().any():
                sizes = points[size] if size in points else results.attrs["models"][0]["parameters"][size]
                times, errors = (points[key] / sizes for key in MEAN_TIME)
                entries[label] = ax.errorbar(points[first], times, _bars(errors), **WKB, marker="+")
                values = times.fillna(values)
            if (doubtful := values.notna() & (points["note"] != "")).any():
                ring: Style = {"color": style["color"], "markerfacecolor": "none", "markersize": 8}
                where = points.loc[doubtful, first], values[doubtful]
                (flags[f"{label}: see the note"],) = ax.plot(*where, "D", **ring)
            if method in declined:
                gaps = points.loc[points[y].isna(), first]
                heights = [STRIP * (declined.index(method) + 0.5)] * len(gaps)
                place: Style = {"color": style["color"], "transform": ax.get_xaxis_transform()}
                (flags[f"{label}: no answer"],) = ax.plot(gaps, heights, "x", **place)
        if declined:
            # A point without an answer stays visible, on a strip below the scale.
            share, (low, high) = STRIP * len(declined), ax.get_ylim()
            ax.set_ylim(low - (high - low) * share / (1 - share), high)
            ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high and rows[y].notna().any()])
            ax.axhspan(ax.get_ylim()[0], low, color="0.92", linewidth=0)
        ax.set(xlabel=plain(first), xscale="log" if log else "linear")
        ax.set_ylabel(y_label)
        ax.set_title(f"{plain(second)} = {value:g}" if second else "")
    for ax in axes[len(groups) :]:
        ax.remove()
    entries |= flags
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=2 if columns == 1 else 4)
    return figure


def _bars(errors: pd.Series) -> pd.Series | None:
    return errors.where(errors < math.inf) if (errors > 0).any() else None


def _quantity(results: pd.DataFrame, size: str | None) -> tuple[str, str]:
    """The column to draw, and its label."""
    if "exponent" in results:
        return "exponent", r"$\ln\langle T\rangle$" + (f" / {plain(size)}" if size else "")
    asked = json.loads(results["question"].iloc[0])
    if asked["name"] == "critical":
        return "answer", f"critical {plain(asked['parameter'])}"
    return "answer", f"ln risk by t = {asked['until']:g}" if asked["name"] == "risk" else "ln median time"
