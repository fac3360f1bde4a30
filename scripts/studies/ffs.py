"""A study's mean times by forward flux sampling."""

import json

from fadeout.sampling import forward_flux
from fadeout.workflow import answers
from fadeout.workflow.compute import Blocks, Point

COLUMNS = answers.COLUMNS


def compute(point: Point) -> Blocks:
    yield answers.or_reason(
        lambda: forward_flux(
            point.model,
            rel_error=point["rel_error"],
            seed=point.seed,
            order_parameter=json.loads(point["order_parameter"]),
        ),
        point.model,
    )
