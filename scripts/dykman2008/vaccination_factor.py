"""The extinction factor of Eq. 15 from the numerical instanton, for each dose up to the grid's."""

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.papers.dykman2008.vaccine import response
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "action": Column("The barrier without vaccination", atol=1e-6),
    "ln_average": Column("ln A_av", rtol=1e-3),
    "ln_fluctuation": Column("ln A_fl", rtol=1e-3),
}


def compute(point: Point) -> Blocks:
    barrier = instantons(point.model, prefactor=False)
    chi = response(point.model, barrier.routes["disease"].legs[0])
    for dose in range(point["dose"] + 1):
        factor = chi.poisson_factor(dose=dose, frequency=point["nu"])
        yield {
            "dose": dose,
            "action": barrier.action,
            "ln_average": factor.ln_average,
            "ln_fluctuation": factor.ln_fluctuation,
        }
