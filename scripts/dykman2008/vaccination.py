"""The exact mean time to extinction under vaccination in Poisson pulses, and under a steady one.

A pulse is one more reaction of the Markov chain, so nothing is linearised and no instanton enters.
"""

from dataclasses import replace

from fadeout.master import first_passage
from fadeout.model.expression import call
from fadeout.model.network import Reaction
from fadeout.model.parser import parse
from fadeout.tables import Column
from fadeout.workflow.compute import Blocks, Point

COLUMNS = {
    "ln_mean_time": Column("ln of the mean time with the pulses", rtol=0, atol=1e-5),
    "ln_mean_time_steady": Column(
        "The same with their mean taken off the birth rate instead", rtol=0, atol=1e-5
    ),
}


def compute(point: Point) -> Blocks:
    model, dose, nu = point.model, point["dose"], point["nu"]
    birth, *others = model.reactions
    pulse = Reaction(f"{dose} S -> 0", (-dose, 0), parse(f"{nu}*step(S - {dose})"))
    pulsed = replace(model, reactions=(*model.reactions, pulse)) if dose else model
    steady = replace(model, reactions=(replace(birth, rate=call("-", birth.rate, nu * dose)), *others))
    yield {
        "ln_mean_time": first_passage(pulsed).ln_mean_time,
        "ln_mean_time_steady": first_passage(steady).ln_mean_time,
    }
