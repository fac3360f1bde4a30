import itertools
import json
from pathlib import Path

import pytest

from fadeout.model import load_model

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """Make a model from starting counts and reactions written as `"A -> 0: rate"`."""
    folder, numbers = tmp_path_factory.mktemp("networks"), itertools.count()

    def make(species, *reactions, extinction=None, **parameters):
        entries = [dict(zip(("reaction", "rate"), text.split(": "), strict=True)) for text in reactions]
        content = {"species": species, "reactions": entries, "parameters": parameters}
        path = folder / f"{next(numbers)}.yaml"
        path.write_text(json.dumps(content | ({"extinction": extinction} if extinction else {})))
        return load_model(path)

    return make


@pytest.fixture(scope="session")
def shipped():
    """Load one of the papers' models or the examples by name."""

    def load(name, **parameters):
        (path,) = [*ROOT.glob(f"config/models/{name}.yaml"), *ROOT.glob(f"examples/{name}.yaml")]
        return load_model(path, parameters)

    return load
