"""Fig. 2: one run for each route, against the count of reactions."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fadeout.io.plotting import GUIDE, frame, inset, panels
from fadeout.papers.gottesman2012.drawing import SPECIES, TITLES


def draw(runs: pd.DataFrame) -> Figure:
    figure, axes = panels(2, height=3.1)
    for ax, (route, title) in zip(axes, TITLES.items(), strict=True):
        run = runs[runs.route == route]
        counts(ax, run)
        ax.set(xlabel="Monte Carlo steps", ylabel="population size", title=title)
        ax.set_xlim(0, 1.04 * run.step.max())
        ax.margins(y=0.03)

    # The foxes starve within as many steps as there are of them, which is too few to see at full scale.
    last = run.step.max()
    ending = run[run.step >= last - 3 * (last - run.step[run.R == 0].min()) - 30]
    top = run[["R", "F"]].max(axis=None)
    ax.set_ylim(-0.03 * top, 2.15 * top)
    small = inset(ax, (0.2, 0.66, 0.55, 0.29), x="steps", y="size")
    counts(small, ending)
    small.margins(0.03, 0.08)
    small.axvline(run.step[run.R == 0].min(), **GUIDE)
    small.locator_params(nbins=4)
    frame(ax, small)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def counts(ax: Axes, run: pd.DataFrame) -> None:
    for species, label in {"R": "rabbits, $R$", "F": "foxes, $F$"}.items():
        ax.plot(run.step, run[species], label=label, linewidth=0.8, **SPECIES[species])
