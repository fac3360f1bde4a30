"""Fig. 5: the mean field's response to the step."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.io.plotting import BAND, BLACK, FORMULA, MEAN_FIELD, panels
from fadeout.papers.drawing import parameters


def draw(responses: pd.DataFrame) -> Figure:
    figure, (ax,) = panels()
    time = responses.time
    ax.axvspan(0, responses["T"].iloc[0], label="no births", **BAND)
    ax.plot(time, responses.n, linewidth=2.2, label="rate equation, numerical", **MEAN_FIELD)
    ax.plot(time, responses.n_formula, label="Eq. 30", **FORMULA | {"color": BLACK})
    ax.set(xlabel="$t$", ylabel="$n$", xlim=(time.min(), time.max()), ylim=(0, 1.1 * responses.n.max()))
    ax.set_title(parameters(responses, "N", "B", "T"))
    ax.legend(loc="lower right")
    return figure
