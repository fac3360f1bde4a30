"""The exact and sampled rates against N, beside the instantons' actions and full rates."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, FFS, SSA, Style, panels
from fadeout.papers.drawing import parameters, wkb_exponent
from fadeout.papers.gottesman2012.drawing import INDEX, ROUTES

# A broad pale line, since the exact one lies on it.
FULL: Style = {"linewidth": 3, "alpha": 0.35, "solid_capstyle": "butt", "zorder": 1}


def draw(wkb: pd.DataFrame, exact: pd.DataFrame, ffs: pd.DataFrame, ssa: pd.DataFrame) -> Figure:
    figure, axes = panels(len(wkb), height=3.0)
    for ax, (_, case) in zip(axes, wkb.iterrows(), strict=True):
        same = f"a == {case.a} and b == {case.b} and Gamma == {case.Gamma}"
        missing = []
        for route, index in INDEX.items():
            colour = {"color": ROUTES[route]["color"]}
            curve, *sampled = (t.query(f"{same} and route == '{route}'") for t in (exact, ffs, ssa))
            ax.plot(curve.N, -curve.ln_rate / curve.N, label=f"exact $r_{{{index}}}$", **ROUTES[route])
            ax.axhline(case[f"S{index}"], label=f"$S_{{{index}}}$", linestyle=":", **colour)
            sizes = np.geomspace(curve.N.min(), curve.N.max())
            full = wkb_exponent(sizes, *case[[f"S{index}", f"ln_prefactor.{route}", f"power.{route}"]])
            ax.plot(sizes, full, **FULL | colour)
            if case[f"reason.{route}"]:
                missing.append(f"no prefactor for $r_{{{index}}}$")
            for rows, style in zip(sampled, (FFS, SSA), strict=True):
                ax.errorbar(rows.N, -rows.ln_rate / rows.N, rows.ln_rate_se / rows.N, **style | colour)
        ax.text(0.96, 0.95, "\n".join(missing), transform=ax.transAxes, ha="right", va="top")
        ax.set(xlabel="$N$", ylabel=r"$-\ln r\,/\,N$", title=parameters(curve, "a", "b", "Gamma"))
        ax.set(xlim=(0, None), ylim=(0, 1.05 * ax.get_ylim()[1]))
    for label, style in {"WKB with prefactor": FULL, "FFS": FFS, "Gillespie": SSA}.items():
        axes[0].plot([], [], label=label, **style | {"color": BLACK})
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=7, columnspacing=1)
    return figure
