"""Fig. 4: the step in the birth rate."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import EXACT, panels


def draw(responses: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(height=1.9)
    duration = responses["T"].iloc[0]
    ax.plot(responses.time, responses.birth_rate / responses.B, **EXACT)
    ax.set(
        xlabel="$t$", ylabel="$f(t)$", xlim=(-duration, 2 * duration), ylim=(-0.1, 1.2), yticks=[0, 0.5, 1]
    )
    ax.set_xticks([0, duration], ["$0$", "$T$"])
    return figure
