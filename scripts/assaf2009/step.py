"""The step catastrophe: the numerical instanton, the closed forms and the master equation."""

from collections.abc import Iterator, Sequence

from fadeout.methods.master.evolution.distribution import evolve
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.papers.assaf2009 import measures
from fadeout.workflow.steps.compute import Block, Point

COLUMNS = measures.COLUMNS


def rises(points: Sequence[Point]) -> Iterator[dict[str, float]]:
    """The points differ only in their duration, so one solution without a catastrophe serves them all."""
    ends = [point["until"] for point in points]
    before, *usual = evolve(measures.calm(points[0], max(ends)), [points[0]["tc"], *ends]).ln_extinct
    for point, without in zip(points, usual, strict=True):
        soon = point["tc"] + point["T"] + point["wait"] / (point["B"] - 1)
        early, late = evolve(point.model, [soon, point["until"]]).ln_extinct
        yield {
            "ln_increase": measures.ln_increase(late, without),
            "ln_rise": measures.ln_difference(late, before),
            "ln_rise_early": measures.ln_difference(early, before),
        }


def compute_series(points: Sequence[Point]) -> Iterator[list[Block]]:
    # The points next to the bifurcation test only the closed forms.
    risks = [{}] * len(points) if points[0]["case"] == "limit" else rises(points)
    for point, risk in zip(points, risks, strict=True):
        yield [measures.step(point, driven_instanton(point.model, until=point["until"])) | risk]
