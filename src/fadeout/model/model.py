"""The one description that every solver starts from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fadeout.errors import MethodError
from fadeout.io.caching import cached_property
from fadeout.io.quiet import quietly
from fadeout.model.formats import Routes, read_network, with_routes
from fadeout.model.formats.display import to_html, to_plain
from fadeout.model.formats.values import read_values
from fadeout.model.formats.writing import write_yaml
from fadeout.model.meanfield import MeanField
from fadeout.model.meanfield.attractors import attractor, cycle_of
from fadeout.model.meanfield.cycles import Cycle
from fadeout.model.network import Counts, Floats, Network
from fadeout.model.timing import checked_period

# A dict, or pairs of a key and its value.
Entries = Mapping[str, Any] | Iterable[tuple[str, Any]]


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Network):
    """A checked model, made by `load_model` or `Model.build`.

    `species`, `parameters`, `start`, `with_parameters` and `save` are public; the rest serves the solvers.
    """

    @classmethod
    def build(
        cls,
        *,
        species: Entries | None = None,
        reactions: Iterable[Mapping[str, Any] | tuple[str, Any]] | None = None,
        parameters: Entries | None = None,
        extinction: Entries | None = None,
        size: str | None = None,
        period: float | str | None = None,
        name: str | None = None,
        **others: Any,
    ) -> Self:
        """Make a model from the keys of a model file, given as Python values, with the file's checks.

        A reaction is `{"reaction": ..., "rate": ...}` or just that pair. Its rate is the whole propensity.

            Model.build(
                species={"I": "N/2"},
                parameters={"R0": 1.5, "N": 100},
                reactions=[("I -> 2 I", "R0*I*(N - I)/N"), ("I -> 0", "I")],
                size="N",
            )

        Raises `InputError`, which names the key and the cause.
        """
        keys = {"species": species, "reactions": reactions, "parameters": parameters}
        return cls._checked(
            read_values(
                keys | {"extinction": extinction, "size": size, "period": period, "name": name} | others
            )
        )

    @classmethod
    def _checked(cls, network: Network) -> Self:
        model = cls(**{field.name: getattr(network, field.name) for field in fields(network)})
        _ = model.season, model.targets
        # The attractor takes a search, so it waits until a solver asks for it.
        if None in model.initial:
            model.given_start()
        else:
            model.propensities(model.start)
        return model

    def save(self, path: str | Path) -> None:
        """Write a YAML file that `load_model` reads as an equal model. It is written whole or not at all."""
        write_yaml(self, path)

    def __repr__(self) -> str:
        return to_plain(self)

    def _repr_html_(self) -> str:
        return to_html(self)

    @cached_property
    def mean_field(self) -> MeanField:
        """The rate equations, which remember their fixed points."""
        return MeanField(self)

    @cached_property
    def season(self) -> float | None:
        """The checked period of the rates. It is None if there is none, or if they do not vary."""
        period = checked_period(self)
        return period if self.time_dependent else None

    @cached_property
    def cycle(self) -> Cycle | None:
        """The periodic attractor, if the rates have a period or the mean field a limit cycle."""
        return cycle_of(self.mean_field, self.season)

    @property
    def lingering_cycle(self) -> Cycle | None:
        """The `cycle`, unless constant rates also have a stable fixed point to rest on."""
        points = () if self.season else self.mean_field.fixed_points()
        return None if any(point.stable and not point.extinct for point in points) else self.cycle

    @quietly()
    def _lingering_state(self) -> Floats:
        """What `attractor` stands for."""
        if self.own_routes is not None:
            return replace(self, routes=self.own_routes, own_routes=None)._lingering_state()
        return cycle.path[0] if (cycle := self.lingering_cycle) else attractor(self.mean_field).counts

    @cached_property
    def start(self) -> Counts:
        """The starting counts, in the order of `species`."""
        counts = self.given_start()
        if None in self.initial:
            try:
                # An attractor half way between two counts rounds up, whichever way its last bits fall.
                counts = np.where(np.isnan(counts), self._lingering_state() * (1 + 1e-11), counts)
            except MethodError:
                # A rate of the wrong sign also leaves no attractor, and is the better explanation.
                few = np.maximum(3, -self.changes.min(axis=0))
                self.propensities(np.where(np.isnan(counts), few, counts.round()))
                raise
        return np.floor(counts + 0.5).astype(np.int64)


def load_model(
    path: str | Path,
    parameters: Mapping[str, float] | None = None,
    *,
    routes: Routes | None = None,
    scale: float | None = None,
) -> Model:
    """Read and check the YAML or SBML model at `path`, with `parameters` in place of the file's values.

    `routes` replaces the file's routes, as in `{"lost": "E, I", "outbreak": "E + I >= 100"}`.

    `scale` is for SBML whose amounts are fractions or concentrations: a count is `scale` times an amount.
    It becomes the parameter `K`, which is the model's size.

    A rate is the whole propensity, with no hidden factor: for `2 A -> 0` at the rate k for each pair,
    write `k*A*(A - 1)/2`, not `k` or `k*A^2`.

    Raises `InputError`, which names the file, the line, the key and the cause. Whatever is rounded, assumed
    or ignored in an SBML file gets a `FadeoutWarning`.
    """
    network = read_network(path, parameters or {}, scale)
    return Model._checked(network if routes is None else with_routes(network, routes))
