"""Mean-field trajectories from the edges of a window round the fixed points (Eq. 3)."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.model.meanfield import MeanField
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "orbit": Column("Number of the trajectory"),
    "time": Column("Time since its start", rtol=0.01),
    "x": Column("Prey, R/N", atol=1e-4),
    "y": Column("Predators, F/N", atol=1e-4),
}


def compute(point: Point) -> Blocks:
    field, size = MeanField(point.model), point.model.parameters["N"]
    points = field.fixed_points()
    centre = next(fixed for fixed in points if fixed.stable)
    width, height = 1.25 * max(fixed.counts[0] for fixed in points), 3 * centre.counts[1]
    times = np.linspace(0, 1, 4000) ** 2 * 10 / -centre.eigenvalues.real.max()
    # Orbits that spiral in fill the picture sooner.
    count = (point["orbits"] + 1) // 2 if centre.eigenvalues.imag.any() else point["orbits"]
    for orbit, share in enumerate((np.arange(count) + 0.5) / count):
        left, top, right = (0.01 * width, share * height), (share * width, height), (width, share**3 * height)
        counts = field.flow((left, top, right)[orbit % 3], times)
        length = np.append(0, np.cumsum(np.linalg.norm(np.diff(counts / (width, height), axis=0), axis=1)))
        time, x, y = (
            np.interp(np.linspace(0, length[-1], 400), length, c) for c in (times, *counts.T / size)
        )
        yield {"orbit": orbit, "time": time, "x": x, "y": y}
