"""The SI model of Table II, with the infection step of the prose and with that of our transcription."""

import math

from fadeout.io.tables import Column
from fadeout.methods.master.mean_time import first_passage
from fadeout.model import Model
from fadeout.model.meanfield import MeanField
from fadeout.model.variants import with_reaction
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = {
    "infected": Column("Largest density of the infected at a stable fixed point, with I + S -> 2 S"),
    "mean_time": Column("Exact mean time until they are gone, with that step", rtol=1e-5),
    "infected_as_meant": Column("The same density with I + S -> 2 I"),
}


def compute(point: Point) -> Blocks:
    def infected(model: Model) -> float:
        return max(fixed.counts[1] for fixed in MeanField(model).fixed_points() if fixed.stable) / point["N"]

    meant = with_reaction(point.model, "I + S -> 2 I", "I*S/(Gamma*N)", replacing="I + S -> 2 S")
    yield {
        "infected": infected(point.model),
        "mean_time": math.exp(first_passage(point.model).time.ln),
        "infected_as_meant": infected(meant),
    }
