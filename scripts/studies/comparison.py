"""A study's ln<T>/N by each method, with a panel for each value of the second swept parameter."""

import math

import pandas as pd
from matplotlib.figure import Figure

from fadeout.plotting import EXACT, FFS, SSA, WKB, panels, plain
from fadeout.workflow.sweep import swept

METHODS = {
    "exact": ("exact", EXACT | {"marker": "."}),
    "wkb": ("WKB", WKB | {"linestyle": "--", "marker": "."}),
    "ffs": ("FFS", FFS | {"markersize": 5}),
    "ssa": ("Gillespie", SSA),
}


def draw(results: pd.DataFrame) -> Figure:
    first, second, log = swept(results)
    size = results.attrs["models"][0]["size"]
    groups = list(results.groupby(second)) if second else [(None, results)]
    columns = min(len(groups), 3)
    figure, axes = panels(columns, math.ceil(len(groups) / columns), height=2.8)
    for ax, (value, rows) in zip(axes, groups, strict=False):
        for level, (method, points) in enumerate(rows.sort_values(first).groupby("method", sort=False)):
            label, style = METHODS[method]
            errors = points["exponent_se"] if method in ("ffs", "ssa") else None
            ax.errorbar(points[first], points["exponent"], errors, label=label, **style)
            # A point without an answer stays visible, as a cross on the lower edge.
            if len(gaps := points.loc[points["note"] != "", first]):
                height = [0.025 * (level + 1)] * len(gaps)
                ax.plot(
                    gaps,
                    height,
                    "x",
                    color=style["color"],
                    transform=ax.get_xaxis_transform(),
                    label=f"{label}: no answer",
                )
        ax.set(xlabel=plain(first), xscale="log" if log else "linear")
        ax.set_ylabel(r"$\ln\langle T\rangle$" + (f" / {plain(size)}" if size else ""))
        ax.set_title(f"{plain(second)} = {value:g}" if second else "")
    for ax in axes[len(groups) :]:
        ax.remove()
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside upper center", ncols=2 if columns == 1 else 4
    )
    return figure
