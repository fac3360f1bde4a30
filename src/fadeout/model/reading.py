"""Read a model file."""

import re
from collections.abc import Mapping
from pathlib import Path

import yaml

from fadeout.model.network import Model, Reaction
from fadeout.model.parser import parse


def load_model(path: str | Path, parameters: Mapping[str, float] | None = None) -> Model:
    """Read and check the model at `path`, with `parameters` in place of the file's values."""
    raw = yaml.load(Path(path).read_text(encoding="utf-8"), yaml.BaseLoader)
    species = tuple(raw["species"])
    reactions = []
    for entry in raw["reactions"]:
        change = dict.fromkeys(species, 0)
        for sign, side in zip((-1, 1), entry["reaction"].split("->"), strict=True):
            for count, name in re.findall(r"(\d*)\s*([^\W\d]\w*)", side):
                change[name] += sign * int(count or 1)
        reactions.append(Reaction(entry["reaction"], tuple(change.values()), parse(entry["rate"])))
    return Model(
        name=raw.get("name", Path(path).stem),
        source=str(path),
        species=species,
        parameters={name: float(value) for name, value in raw.get("parameters", {}).items()},
        initial=tuple(None if text == "attractor" else parse(text) for text in raw["species"].values()),
        reactions=tuple(reactions),
        routes={name: tuple(route) for name, route in raw.get("extinction", {"all": species}).items()},
        size=raw.get("size"),
    ).with_parameters(parameters or {})
