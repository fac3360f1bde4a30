"""Files as fadeout 0.1.0 wrote and read them, in format version 1. Never edit the folder `version1`."""

from pathlib import Path

import pytest

import fadeout
from fadeout.io.tables import read_table
from fadeout.papers.registry import PAPERS
from fadeout.workflow.config import load_config, read_overrides

FOLDER = Path(__file__).with_name("version1")


@pytest.mark.parametrize(("name", "points"), [("config", 48), ("quick", 5), ("large", 189)])
def test_its_configs_are_taken(name, points):
    config = load_config(read_overrides([FOLDER / f"{name}.yaml"], {}, PAPERS), PAPERS)
    assert len(config.gottesman2012.actions.delta) == points


@pytest.mark.parametrize("file", sorted(FOLDER.glob("models/*")), ids=lambda file: file.stem)
def test_its_models_load_and_start(file):
    assert fadeout.load_model(file).start.any()


def test_its_tables_open_and_their_models_give_the_same_numbers():
    table = read_table(FOLDER / "times_exact.parquet")
    assert table.columns["ln_mean_time"].se == "ln_mean_time_se"
    assert (table.parameters["N"], table.seed) == ([100, 500, 2000], None)
    rows = table.rows.drop_duplicates("model").to_dict("records")
    assert len(rows) == 3
    for row, described in zip(rows, table.models, strict=True):
        model = fadeout.load_model(FOLDER / f"models/{row['model']}.yaml")
        assert model == fadeout.Model.build(**described)
        result = fadeout.extinction(model.with_parameters({name: row[name] for name in model.parameters}))
        assert result.ln_mean_time == pytest.approx(row["ln_mean_time"], abs=1e-5)
