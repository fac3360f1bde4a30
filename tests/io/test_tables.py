"""Parquet tables, and the model descriptions in them."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import ROOT

from fadeout.errors import InputError
from fadeout.io import tables
from fadeout.io.tables import Column, Table, read_table, write_table
from fadeout.model import load_model
from fadeout.model.expressions.parser import parse
from fadeout.model.expressions.tree import call, evaluate
from fadeout.model.formats.description import describe, to_text

TABLE = Table(
    pd.DataFrame({"x": [1.5, np.nan], "name": ["a", "é"]}),
    {"x": Column("A number", se="x"), "name": Column("A text")},
    [{"name": "m"}],
    {"a": [1.0]},
    2**62 + 1,
)


def test_a_table_comes_back_whole(tmp_path):
    write_table(tmp_path / "new/t.parquet", TABLE)
    found = read_table(tmp_path / "new/t.parquet")
    pd.testing.assert_frame_equal(found.rows, TABLE.rows)
    assert vars(found) | {"rows": None} == vars(TABLE) | {"rows": None}


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path, monkeypatch):
    def fail(data, file, **options):
        file.write(b"PAR1")
        raise OSError("disk full")

    (tmp_path / "t.parquet").write_text("old")
    monkeypatch.setattr(tables.pq, "write_table", fail)
    with pytest.raises(OSError, match="disk full"):
        write_table(tmp_path / "t.parquet", TABLE)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_foreign_and_future_tables_are_refused(tmp_path):
    path = tmp_path / "t.parquet"
    TABLE.rows.to_parquet(path)
    with pytest.raises(InputError, match="no fadeout metadata"):
        read_table(path)
    pq.write_table(
        pq.read_table(path).replace_schema_metadata({"fadeout": json.dumps({"format_version": 2})}), path
    )
    with pytest.raises(InputError, match="format version 2 is newer"):
        read_table(path)


@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("config/models/*"), *ROOT.glob("examples/*.yaml")]), ids=str
)
def test_the_embedded_description_is_a_model_file(tmp_path, path):
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(describe(load_model(path)), sort_keys=False))
    assert load_model(tmp_path / "m.yaml") == load_model(path)


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", 2.0, 0.5, -1.5, 1e-7]),
    lambda inner: (
        st.builds(call, st.sampled_from(["+", "-", "*", "/", "**", "min"]), inner, inner)
        | st.builds(call, st.sampled_from(["neg", "tanh"]), inner)
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None)
@given(EXPRESSIONS)
def test_an_expression_keeps_its_value_as_text(expression):
    values = {"x": 0.7, "y": 1.9}
    if np.isfinite(value := evaluate(expression, values)):
        try:
            assert evaluate(parse(to_text(expression)), values) == value
        except InputError as error:
            # The parser refuses a constant part that is not finite, even where the whole is.
            assert "finite" in str(error)
