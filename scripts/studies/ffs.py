"""A study's mean times by forward flux sampling."""

import json
from functools import partial

from fadeout.model.reduction import essential
from fadeout.sampling import forward_flux
from fadeout.workflow import answers
from fadeout.workflow.compute import Blocks, Point

COLUMNS = answers.COLUMNS


def compute(point: Point) -> Blocks:
    weights = json.loads(point["order_parameter"])
    solve = partial(forward_flux, rel_error=point["rel_error"], seed=point.seed, order_parameter=weights)
    yield answers.or_reason(solve, essential(point.model, keep=weights or ()))
