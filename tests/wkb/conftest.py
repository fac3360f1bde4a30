from pathlib import Path

import pytest

from fadeout.model import load_model

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def shipped():
    """Load a model of the papers or an example by name."""

    def load(name, **parameters):
        (path,) = (
            p for folder in ("config/models", "examples") for p in (ROOT / folder).glob(f"{name}.yaml")
        )
        return load_model(path, parameters)

    return load


@pytest.fixture(scope="session")
def invent(tmp_path_factory):
    """Build a model from `reaction: rate` pairs joined by semicolons."""

    def build(species, reactions, extinction=None, size="N", **parameters):
        values = ", ".join(f"{name}: {value!r}" for name, value in {"N": 50, **parameters}.items())
        lines = [f"parameters: {{{values}}}", f"species: {{{species}}}", "reactions:"]
        for entry in reactions.split(";"):
            reaction, rate = entry.split(":")
            lines.append(f'  - {{reaction: {reaction.strip()}, rate: "{rate.strip()}"}}')
        lines += [f"extinction: {{{extinction}}}"] * bool(extinction) + [f"size: {size}"] * bool(size)
        path = tmp_path_factory.mktemp("model") / "model.yaml"
        path.write_text("\n".join(lines))
        return load_model(path)

    return build
