"""Numerical instantons through a catastrophe, with the lines that those of a step should follow."""

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.papers.assaf2009 import formulas, measures
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = measures.COLUMNS | {
    "curve": Column(
        "The instanton: whole, or before, during and after a step. "
        "Eq. 14: line for B, and line2 for B2. Eq. 33: level"
    ),
    "p": Column("The paper's momentum, exp(P) - 1", atol=2e-3),
    "q": Column("Its coordinate, n exp(-P)", rtol=1e-2, atol=0.5),
    "q_formula": Column("Eq. 14 at the same p, for B2 after a step and otherwise for B", rtol=1e-2, atol=0.5),
}


def compute(point: Point) -> Blocks:
    N, B, B2, T, tc = (point[name] for name in ("N", "B", "B2", "T", "tc"))
    found = driven_instanton(point.model, until=point["until"])
    time, (p, q) = found.time, formulas.generating_variables(N * found.density[:, 0], found.momentum[:, 0])
    # The approach to M and F takes for ever, so the path is shown up to a fixed small distance from each.
    begin, end = np.interp([0.01 * (1 - 1 / B), 0.995 * (1 - 1 / B2)], np.maximum.accumulate(-p), time)
    length = np.append(0, np.cumsum(np.hypot(np.diff(p) / (1 - 1 / B), np.diff(q) / q[0])))

    def stretch(first: float, last: float, points: int) -> tuple[np.ndarray, np.ndarray]:
        steps = np.linspace(np.interp(first, time, length), np.interp(last, time, length), points)
        return np.interp(steps, length, p), np.interp(steps, length, q)

    if point["case"] == "gaussian":
        curves = {"whole": stretch(0, end, 120)}
    else:
        curves = {"before": stretch(min(begin, tc), tc, 25), "during": stretch(tc, tc + T, 50)}
        curves["after"] = stretch(tc + T, max(end, tc + T), 25)
        for curve, rate in ("line", B), ("line2", B2):
            line = np.linspace(1 / rate - 1, 0, 50)
            curves[curve] = line, formulas.zero_energy_line(line, N, rate)
    if point["case"] == "soluble":
        exact = formulas.step(N, B, T)
        line = np.geomspace(exact.p1 / 2, max(1.25 * (1 / B - 1), 0.5 / B - 1), 60)
        curves["level"] = line, formulas.energy_line(line, exact.energy, N, B, 0)
    for curve, (x, y) in curves.items():
        reference = formulas.zero_energy_line(x, N, B2 if curve in ("after", "line2") else B)
        yield {"curve": curve, "p": x, "q": y, "q_formula": reference, **measures.action(point, found)}
