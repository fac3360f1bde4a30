import itertools
import json
from pathlib import Path

import pytest

from fadeout.model import load_model

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shipped():
    """Load a model of the papers, an example or a file of tests/cases by name."""

    def load(name, routes=None, **parameters):
        folders = ("config/models", "examples", "tests/cases")
        (path,) = (path for folder in folders for path in (ROOT / folder).glob(f"{name}.*"))
        return load_model(path, parameters, routes=routes)

    return load


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """Make a model from starting counts and reactions written as `"A -> 0: rate"`. N is its size."""
    folder, numbers = tmp_path_factory.mktemp("networks"), itertools.count()

    def make(species, *reactions, routes=None, size="N", **parameters):
        entries = [dict(zip(("reaction", "rate"), text.split(": "), strict=True)) for text in reactions]
        content = {"species": species, "reactions": entries, "parameters": parameters, "extinction": routes}
        path = folder / f"{next(numbers)}.yaml"
        path.write_text(json.dumps(content | {"size": size if size in parameters else None}))
        return load_model(path)

    return make
