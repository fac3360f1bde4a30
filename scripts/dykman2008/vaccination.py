"""The exact mean time to extinction under vaccination in Poisson pulses, and under a steady one."""

from fadeout.io.tables import Column
from fadeout.methods.master.mean_time import first_passage
from fadeout.papers.dykman2008.vaccine import pulsed, scheduled
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "ln_mean_time": Column("ln of the mean time with the pulses", rtol=0, atol=1e-5),
    "ln_mean_time_steady": Column(
        "The same with their mean taken off the birth rate instead", rtol=0, atol=1e-5
    ),
}


def compute(point: Point) -> Blocks:
    model, dose, nu = point.model, point["dose"], point["nu"]
    steady = first_passage(scheduled(model, f"{nu}*{dose}")).time.ln
    # Without a dose the two chains are the same one.
    in_pulses = first_passage(pulsed(model, dose, nu)).time.ln if dose else steady
    yield {"ln_mean_time": in_pulses, "ln_mean_time_steady": steady}
