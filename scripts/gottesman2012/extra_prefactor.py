"""The exact mean time and rates over those of WKB, against N."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import EXACT, marker
from fadeout.papers.drawing import exact_over_wkb, parameters
from fadeout.papers.gottesman2012.drawing import INDEX, ROUTES


def draw(prefactor: pd.DataFrame) -> Figure:
    times = prefactor.drop_duplicates("N").set_index("N").eval("ln_mean_time - ln_mean_time_wkb")
    curves = {r"$\langle T\rangle$": (times, marker(0) | EXACT)}
    for k, (route, index) in enumerate(INDEX.items(), start=1):
        rates = prefactor[prefactor.route == route].set_index("N").eval("ln_rate - ln_rate_wkb")
        curves[f"$r_{{{index}}}$"] = rates, marker(k) | ROUTES[route]
    return exact_over_wkb(curves, "exact / WKB", parameters(prefactor, "a", "b", "Gamma"))
