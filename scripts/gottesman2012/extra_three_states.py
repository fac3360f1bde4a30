"""The three-state equations against the full master equation."""

import math

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, GUIDE, line, marker, panels

STATES = {"P3": "coexistence", "P2": "prey alone", "P1": "empty"}


def draw(three_states: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(width=7.0, height=3.0)
    rows, first = three_states, three_states.iloc[0]
    for index, (name, label) in enumerate(STATES.items()):
        ax.plot(
            rows.time, rows[f"{name}_formula"], label=rf"$\mathcal{{P}}_{name[1]}$, {label}", **line(index)
        )
        ax.plot(rows.time, rows[name], markevery=max(len(rows) // 50, 1), **marker(index))
    for name, equation in {"F": 20, "RF": 21}.items():
        exact, formula = first[f"tau_{name}"], first[f"tau_{name}_formula"]
        ax.axvline(formula, ymax=0.83, **GUIDE)
        text = (
            rf"$\ln\tau_{{{name}}}$ = {math.log(exact):.3f} (exact)"
            + f"\n{math.log(formula):.3f} (Eq. {equation})"
        )
        ax.text(formula, 1.16, text, ha="center", va="center", fontsize=8, multialignment="right")
    ax.plot([], [], color=BLACK, label="Eqs. 13–15")
    ax.plot([], [], label="master equation", **marker(0) | {"color": BLACK})
    ax.set(
        xscale="log", xlabel="$t$", ylabel="probability", ylim=(-0.04, 1.28), yticks=[0, 0.25, 0.5, 0.75, 1]
    )
    ax.margins(x=0.02)
    figure.legend(loc="outside upper center", ncols=5)
    return figure
