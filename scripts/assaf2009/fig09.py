"""Fig. 9: the rise in the risk against the action, for the Gaussian catastrophe."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import WKB, panels
from fadeout.papers.assaf2009.drawing import DOTS, comparison
from fadeout.papers.drawing import parameters


def draw(gaussian: pd.DataFrame) -> Figure:
    figure, axes = panels(2)
    actions = {"action": ("numerical instanton", WKB | DOTS | {"linestyle": "--"})}
    comparison(axes, gaussian, actions, beside=["action"])
    axes[0].set_title(parameters(gaussian, "N", "B", "dB"))
    axes[0].legend(loc="lower right")
    return figure
