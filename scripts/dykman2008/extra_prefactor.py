"""The exact mean time over that of WKB against N, with and without pulses of vaccination."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import line, marker
from fadeout.papers.drawing import exact_over_wkb, parameters


def draw(prefactor: pd.DataFrame) -> Figure:
    curves = {
        f"pulses of {dose}" if dose else "no vaccination": (
            rows.set_index("N").eval("ln_mean_time - ln_mean_time_wkb"),
            marker(index) | line(index),
        )
        for index, (dose, rows) in enumerate(prefactor.groupby("dose"))
    }
    return exact_over_wkb(curves, r"exact $\langle T\rangle$ / WKB", parameters(prefactor, "R0", "mu", "nu"))
