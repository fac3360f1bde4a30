"""Fig. 2: the fluctuation-induced change of the barrier against the pulse intensity."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, WKB, line, panels


def draw(pulses: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=2.7)
    ax.plot(pulses.sigma, pulses.change_formula, color=BLACK, label=r"Eq. 15, $\eta \ll 1$")
    ax.plot(pulses.sigma, pulses.change_weak, label=r"$\sigma^2/12$", **line(1))
    strong = pulses[pulses.sigma >= 2]
    ax.plot(strong.sigma, strong.change_strong, label=r"$4\sqrt{\pi/\sigma}\,e^{\sigma/4}$", **line(2))
    label = f"instanton, $R_0 = {pulses.R0.iloc[0]:g}$"
    every = max(len(pulses) // 20, 1)
    ax.plot(
        pulses.sigma,
        pulses.change,
        "o",
        color=WKB["color"],
        markerfacecolor="white",
        markevery=(every - 1, every),
        label=label,
    )
    ax.set(xlabel=r"$\sigma$", ylabel=r"$\Delta_\mathrm{fl}$", yscale="log", xlim=(0, None))
    ax.legend(loc="lower right")
    return figure
