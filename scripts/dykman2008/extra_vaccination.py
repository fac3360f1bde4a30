"""The extinction factor of Eq. 15 against the master equation with pulses."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BLACK, WKB, panels
from fadeout.papers.drawing import parameters


def draw(vaccination: pd.DataFrame, vaccination_factor: pd.DataFrame) -> Figure:
    figure, (whole, excess) = panels(2, height=2.7)
    exact, formula = vaccination, vaccination_factor
    reference = exact.ln_mean_time[exact.dose == 0].iloc[0]
    whole.plot(
        formula.dose,
        formula.ln_average + formula.ln_fluctuation,
        label=r"Eq. 15, $A_\mathrm{av}A_\mathrm{fl}$",
        **WKB,
    )
    whole.plot(exact.dose, reference - exact.ln_mean_time, "o", color=BLACK, label="exact, pulses")
    whole.plot(
        formula.dose, formula.ln_average, label=r"Eq. 15, $A_\mathrm{av}$", **WKB | {"linestyle": "--"}
    )
    whole.plot(
        exact.dose,
        reference - exact.ln_mean_time_steady,
        "s",
        color=BLACK,
        markerfacecolor="white",
        label="exact, steady",
    )
    excess.plot(formula.dose, formula.ln_fluctuation, label="Eq. 15", **WKB)
    excess.plot(
        exact.dose,
        exact.ln_mean_time_steady - exact.ln_mean_time,
        "o",
        color=BLACK,
        label="exact, pulses over steady",
    )
    for ax, name in {whole: "ext", excess: "fl"}.items():
        ax.set(xlabel=r"susceptibles removed by a pulse, $N\bar{g}$", ylabel=rf"$\ln A_\mathrm{{{name}}}$")
        ax.legend(loc="upper left")
    figure.suptitle(parameters(exact, "R0", "mu", "N", "nu"), fontsize=9)
    return figure
