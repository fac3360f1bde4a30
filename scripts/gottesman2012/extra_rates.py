"""The exact and sampled rates against N, on their way to the instanton actions."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, FFS, SSA, panels
from fadeout.papers.drawing import parameters
from fadeout.papers.gottesman2012.drawing import INDEX, ROUTES


def draw(wkb: pd.DataFrame, exact: pd.DataFrame, ffs: pd.DataFrame, ssa: pd.DataFrame) -> Figure:
    figure, axes = panels(len(wkb), height=3.0)
    for ax, case in zip(axes, wkb.itertuples(), strict=True):
        same = f"a == {case.a} and b == {case.b} and Gamma == {case.Gamma}"
        for route, index in INDEX.items():
            colour = {"color": ROUTES[route]["color"]}
            curve, *sampled = (t.query(f"{same} and route == '{route}'") for t in (exact, ffs, ssa))
            ax.plot(curve.N, -curve.ln_rate / curve.N, label=f"exact $r_{{{index}}}$", **ROUTES[route])
            ax.axhline(getattr(case, f"S{index}"), label=f"$S_{{{index}}}$", linestyle=":", **colour)
            for rows, style in zip(sampled, (FFS, SSA), strict=True):
                ax.errorbar(rows.N, -rows.ln_rate / rows.N, rows.ln_rate_se / rows.N, **style | colour)
        ax.set(xlabel="$N$", ylabel=r"$-\ln r\,/\,N$", title=parameters(curve, "a", "b", "Gamma"))
        ax.set(xlim=(0, None), ylim=(0, 1.05 * ax.get_ylim()[1]))
    for label, style in {"FFS": FFS, "Gillespie": SSA}.items():
        axes[0].plot([], [], label=label, **style | {"color": BLACK})
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure
