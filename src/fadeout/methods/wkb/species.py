"""Put the species that were left out of a model back into its optimal paths."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np


def with_all_species(result: Any, kept: tuple[str, ...], species: tuple[str, ...]) -> Any:
    """Give every path in `result` all of `species`. Those not `kept` have no momentum and a nan density."""
    if isinstance(result, tuple):
        return tuple(with_all_species(item, kept, species) for item in result)
    if isinstance(result, Mapping):
        return MappingProxyType({key: with_all_species(item, kept, species) for key, item in result.items()})
    if not is_dataclass(result) or isinstance(result, type):
        return result
    values = {
        field.name: with_all_species(getattr(result, field.name), kept, species) for field in fields(result)
    }
    if "species" in values:
        values["species"] = species
    for name, blank in (("density", np.nan), ("momentum", 0.0)):
        if name in values:
            narrow, values[name] = values[name], np.full((*values[name].shape[:-1], len(species)), blank)
            values[name][..., [species.index(s) for s in kept]] = narrow
    return replace(result, **values)
