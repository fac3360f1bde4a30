"""Where a population stays before it dies out: in the mean field, and as a distribution of the counts."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from fadeout.io.quiet import quietly
from fadeout.model import Model
from fadeout.model.meanfield import FixedPoint
from fadeout.questions.asking import Inquiry, event_name, inquire, require_model

if TYPE_CHECKING:
    from fadeout.methods.master.passage.stationary import QuasiStationary


def quasi_stationary(model: Model, *, time_limit: float | None = None) -> QuasiStationary:
    """The long-time distribution of the counts among the runs that are still alive, and its decay rate."""
    require_model(model)

    def work(inquiry: Inquiry) -> QuasiStationary:
        with inquiry.budget:
            return replace(survivors(model), event=event_name(model))

    return inquire(model, work, time_limit)


def survivors(model: Model) -> QuasiStationary:
    """`quasi_stationary` within the current budget. Only the master equation gives it."""
    from fadeout.methods.master.passage import stationary

    return stationary.quasi_stationary(model)


def fixed_points(model: Model) -> list[FixedPoint]:
    """The rest points of the mean field that a wide search finds, with the rates as they are at time 0."""
    require_model(model)
    with quietly():
        return model.mean_field.fixed_points()
