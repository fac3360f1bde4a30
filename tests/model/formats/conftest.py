import pytest

from fadeout.model import load_model


@pytest.fixture
def load(tmp_path):
    """Load a model from the text of its SBML file."""

    def load(text, parameters=None, encoding="utf-8", name="m.xml", **options):
        (tmp_path / name).write_text(text, encoding=encoding)
        return load_model(tmp_path / name, parameters, **options)

    return load
