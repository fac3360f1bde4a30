"""Where simulated paths are during the last moments before each kind of extinction."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.sampling.gillespie.paths import trajectory
from fadeout.papers.gottesman2012.formulas import gamma_star
from fadeout.papers.gottesman2012.search import first_runs
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "route": Column("The species that vanished first"),
    "view": Column(
        "plane: (u, v) is (x, y); prey and predators: u is the time to extinction and v the density"
    ),
    "u": Column("Centre of a cell, horizontally"),
    "v": Column("Centre of a cell, vertically"),
    "share": Column("Fraction of the paths that enter the cell", se="share_se"),
    "share_se": Column("Its binomial standard error, with two pseudo-counts on either side", draws=True),
}

# Times at which a path is looked at; several fall in each cell that it crosses.
SAMPLES = 600


def compute(point: Point) -> Blocks:
    size, paths, bins = point["N"], point["paths"], point["bins"]
    before = np.linspace(-point["window"], 0, SAMPLES)
    # Edges between whole counts, so that every cell holds equally many states.
    reach = 0.8 * gamma_star(point["a"], point["b"]) * size
    edges = {
        name: (np.arange(bins + 1) * max(round(top / bins), 1) - 0.5) / size
        for name, top in {"x": reach, "y": reach * (point["a"] - point["b"]) ** 0.5 * 0.8}.items()
    }
    edges["t"] = np.linspace(before[0], 0, bins + 1)
    views = {"plane": "xy", "prey": "tx", "predators": "ty"}

    for route, runs in first_runs(point.model, paths, point.seed).items():
        visits = {view: np.zeros((bins, bins)) for view in views}
        for run in runs:
            path = trajectory(point.model, seed=run.seed, run=run.number)
            t = before[before + path.times[-1] >= 0]
            x, y = path.counts[np.searchsorted(path.times, t + path.times[-1], side="right") - 1].T / size
            values = {"t": t, "x": x, "y": y}
            for view, (u, v) in zip(views, map(tuple, views.values()), strict=True):
                visits[view] += np.histogram2d(values[u], values[v], (edges[u], edges[v]))[0] > 0
        for view, names in views.items():
            across, up = np.meshgrid(*((edges[n][1:] + edges[n][:-1]) / 2 for n in names), indexing="ij")
            padded = (visits[view].ravel() + 2) / (paths + 4)
            yield {
                "route": route,
                "view": view,
                "u": across.ravel(),
                "v": up.ravel(),
                "share": visits[view].ravel() / paths,
                "share_se": np.sqrt(padded * (1 - padded) / (paths + 4)),
            }
