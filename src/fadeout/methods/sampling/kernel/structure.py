"""What a kernel takes from a model, and what it is asked to report."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fadeout.model import Floats, Mask, Model
from fadeout.model.expressions.tree import TIME, Expression, names
from fadeout.model.routes import Polytope


@dataclass(frozen=True)
class Structure:
    """All that a kernel's source takes from a model. Parameter values are not part of it.

    Of the routes, `vanishing` lists the species that each needs at zero. The others make up `polytopes`, each
    given by the species in each of its inequalities, whose numbers are among the `kernel_parameters`.
    """

    species: tuple[str, ...]
    parameters: tuple[str, ...]
    rates: tuple[Expression, ...]
    changes: tuple[tuple[int, ...], ...]
    vanishing: tuple[tuple[int, ...], ...]
    polytopes: tuple[tuple[tuple[int, ...], ...], ...]

    @classmethod
    def of(cls, model: Model) -> "Structure":
        def used(weights: Floats | Mask) -> tuple[int, ...]:
            return tuple(weights.nonzero()[0].tolist())

        return cls(
            model.species,
            tuple(model.parameters),
            model.rates,
            tuple(reaction.change for reaction in model.reactions),
            tuple(used(target.species) for target in model.targets if target.vanishing),
            tuple(tuple(map(used, polytope.weights)) for polytope in _polytopes(model)),
        )

    @property
    def thinned(self) -> bool:
        return any(TIME in names(rate) for rate in self.rates)


def kernel_parameters(model: Model) -> Floats:
    """The model's parameters, then for each inequality its limit and its weights other than zero."""
    rows = (row for p in _polytopes(model) for row in zip(p.limits, p.weights, strict=True))
    extra = (number for limit, weights in rows for number in (limit, *weights[weights != 0]))
    return np.array([*model.parameters.values(), *extra], dtype=float)


def _polytopes(model: Model) -> list[Polytope]:
    return [polytope for target in model.targets if not target.vanishing for polytope in target.polytopes]


# What a kernel's levels are. The first two are for Gillespie's method, and tell nothing, or only whether a
# route is met. A number is for forward flux sampling, whose steps last their mean waiting time: it counts the
# axes of the order parameter.
#
# The order parameter's table opens with each axis: a weight for each species, then three more numbers. With
# one axis, the weighted sum is the level. With more, the level is linear in the sums, cell by cell of a grid.
# The three are then the sum's lowest value, its highest, and the place of a list that gives each whole value
# an offset. The offsets add up to the place of the cell's constant and slopes. Places are 64-bit integers.
Level = Literal["none", "routes"] | int
