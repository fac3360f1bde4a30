"""Mean-field trajectories from the edges of a window round the fixed points (Eq. 3)."""

import numpy as np

from fadeout.model.meanfield import MeanField
from fadeout.tables import Column
from fadeout.workflow.compute import Blocks, Point

COLUMNS = {
    "orbit": Column("Number of the trajectory"),
    "time": Column("Time since its start"),
    "x": Column("Prey, R/N", atol=1e-5),
    "y": Column("Predators, F/N", atol=1e-5),
}


def compute(point: Point) -> Blocks:
    field, size = MeanField(point.model), point.model.parameters["N"]
    points = field.fixed_points()
    centre = next(fixed for fixed in points if fixed.stable)
    width, height = 1.25 * max(fixed.counts[0] for fixed in points), 3 * centre.counts[1]
    # Short steps at first, where the motion is fast; a focus keeps turning, so it needs them throughout.
    power = 1.3 if centre.eigenvalues.imag.any() else 2.5
    times = np.linspace(0, 1, 300) ** power * 6 / -centre.eigenvalues.real.max()
    for orbit, share in enumerate((np.arange(point["orbits"]) + 0.5) / point["orbits"]):
        left, top, right = (0.02 * width, share * height), (share * width, height), (width, share**3 * height)
        x, y = field.flow((left, top, right)[orbit % 3], times).T / size
        yield {"orbit": orbit, "time": times, "x": x, "y": y}
