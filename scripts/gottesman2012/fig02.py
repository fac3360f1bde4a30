"""Fig. 2: one run for each route, against the count of reactions."""

import pandas as pd
from matplotlib.figure import Figure

from fadeout.papers.gottesman2012.drawing import SPECIES, TITLES
from fadeout.plotting import panels


def draw(runs: pd.DataFrame) -> Figure:
    figure, axes = panels(2, height=2.7)
    for ax, (route, title) in zip(axes, TITLES.items(), strict=True):
        run = runs[runs.route == route]
        for species, label in {"R": "rabbits, $R$", "F": "foxes, $F$"}.items():
            ax.plot(run.step, run[species], label=label, linewidth=0.8, **SPECIES[species])
        ax.set(xlabel="Monte Carlo steps", ylabel="population size", title=title, xlim=(0, None))
        ax.margins(y=0.03)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
