"""The barrier and the integrated susceptibility from the two-variable instanton, beside Eq. 10."""

from collections.abc import Iterator, Sequence

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import sweep
from fadeout.papers.dykman2008.formulas import barrier
from fadeout.papers.dykman2008.vaccine import response
from fadeout.workflow.steps.compute import Block, Point

COLUMNS = {
    "action": Column("The barrier s of the numerical instanton", rtol=1e-4, atol=1e-7),
    "error": Column("The solver's estimate of its error", diagnostic=True),
    "action_formula": Column("Eq. 10"),
    "p1_end": Column("Momentum of the susceptibles at the fixed point reached"),
    "p2_end": Column("Momentum of the infected there"),
    "chi_integral": Column("Time integral of the susceptibility to vaccination (Eq. 14)", rtol=1e-3),
}


def compute_series(points: Sequence[Point]) -> Iterator[list[Block]]:
    for point, result in zip(points, sweep(points[0].model, [p.parameters for p in points]), strict=True):
        path = result.routes["disease"].legs[0]
        row = {"action": result.action, "error": result.error, "action_formula": barrier(point["R0"])}
        row["p1_end"], row["p2_end"] = path.end.momentum
        row["chi_integral"] = response(point.model, path).integral
        yield [row]
