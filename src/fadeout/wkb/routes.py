"""The routes that can be met at large size."""

import math

import numpy as np

from fadeout.errors import MethodError
from fadeout.model import Floats, Mask, Model
from fadeout.model.reachability import Reach


def reach_at_large_size(model: Model, start: Floats, leading: Mask, until: float = math.inf) -> Reach:
    """What the `leading` reactions can do from the counts `start`, which need not be whole.

    Raises `MethodError` if only reactions that fade at large size lead to a route.
    """
    # However small the size, a species that starts with a positive density is there.
    counts = np.maximum(np.floor(start + 0.5), start > 0)
    reach = Reach(model, counts, until=until, among=leading)
    if not leading.all() and not reach.routes().any() and Reach(model, counts, until=until).routes().any():
        raise MethodError(
            f"{model.source}: every route needs a reaction whose rate does not grow with {model.size}, so "
            "there is no action"
        )
    return reach
