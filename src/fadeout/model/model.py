"""The one description that every solver starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeout.errors import MethodError
from fadeout.model.meanfield import MeanField
from fadeout.model.meanfield.attractors import attractor
from fadeout.model.network import Counts, Network


@dataclass(frozen=True, kw_only=True)
class Model(Network):
    """A checked model, made by `load_model`.

    `species`, `parameters`, `start` and `with_parameters` are public; the rest serves the solvers.
    """

    @cached_property
    def mean_field(self) -> MeanField:
        """The rate equations, which remember their fixed points."""
        return MeanField(self)

    @cached_property
    def start(self) -> Counts:
        """The starting counts, in the order of `species`."""
        counts = self.given_start()
        if None in self.initial:
            try:
                # An attractor half way between two counts rounds up, whichever way its last bits fall.
                counts = np.where(np.isnan(counts), attractor(self.mean_field).counts * (1 + 1e-11), counts)
            except MethodError:
                # A rate of the wrong sign also leaves no attractor, and is the better explanation.
                few = np.maximum(3, -self.changes.min(axis=0))
                self.propensities(np.where(np.isnan(counts), few, counts.round()))
                raise
        return np.floor(counts + 0.5).astype(np.int64)
