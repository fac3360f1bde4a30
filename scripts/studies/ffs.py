"""A study's mean times by forward flux sampling."""

import json
from functools import partial

from fadeout.model.reduction import essential
from fadeout.sampling import forward_flux
from fadeout.workflow.steps import rows
from fadeout.workflow.steps.compute import Blocks, Point

COLUMNS = rows.COLUMNS


def compute(point: Point) -> Blocks:
    weights = json.loads(point["order_parameter"])
    solve = partial(forward_flux, rel_error=point["rel_error"], seed=point.seed, order_parameter=weights)
    yield rows.or_reason(solve, essential(point.model, keep=weights or ()))
