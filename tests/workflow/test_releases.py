"""`fadeout verify` on the tables of earlier releases. Never edit the folder `releases`.

Each release, named by its commit, computed one paper with its own config/quick.yaml, judged that paper's
claims, and wrote the expected results with `verify --update`.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from fadeout.cli import commands
from fadeout.io.tables import read_table, write_table
from fadeout.papers.registry import PAPERS

FOLDER = Path(__file__).with_name("releases")
TABLES = {"f4e77b9": 8, "7282b77": 9}
NOT_DERIVED = "numbers were not derived again"


@pytest.fixture
def verify(capsys):
    def verify(results, expected=None):
        status = commands.run(["verify", str(results), *(["--expected", str(expected)] if expected else [])])
        return status, capsys.readouterr().out

    return verify


def changed(tmp_path, release, name, change):
    """A copy of a release's results, in which `change` has been applied to the rows of one table."""
    results = shutil.copytree(FOLDER / release / "results", tmp_path / "results")
    table = read_table(results / f"{name}.parquet")
    write_table(results / f"{name}.parquet", replace(table, rows=change(table.rows)))
    return results


@pytest.mark.parametrize(("release", "count"), TABLES.items())
def test_a_release_agrees_with_its_own_expected_results(verify, release, count):
    status, output = verify(FOLDER / release / "results", FOLDER / release / "expected")
    assert status == 0
    assert f"{count} of {count} tables agree" in output
    assert NOT_DERIVED in output


@pytest.mark.parametrize("release", TABLES)
def test_against_the_present_expected_results_each_difference_is_named(verify, release):
    status, output = verify(FOLDER / release / "results")
    assert status == 1
    for words in ("seasons.parquet: missing", "claims.parquet: made with another config", "with --expected"):
        assert words in output


@pytest.mark.parametrize(
    ("release", "name", "formula", "problem"),
    [
        ("f4e77b9", "data/assaf2009/constant", "action = action * 1.001", "off: action"),
        ("f4e77b9", "claims", "computed = computed + 1000", "verdict does not follow"),
        ("f4e77b9", "claims", "verdict = 'differs'", "off: verdict"),
        ("7282b77", "claims", "computed = computed + 1000", "verdict does not follow"),
    ],
)
def test_a_changed_value_is_caught(verify, tmp_path, release, name, formula, problem):
    results = changed(tmp_path, release, name, lambda rows: rows.eval(formula))
    status, output = verify(results, FOLDER / release / "expected")
    assert status == 1
    assert problem in output


def test_claims_without_their_numbers_are_reported(verify):
    status, output = verify(FOLDER / "f4e77b9/expected", FOLDER / "f4e77b9/expected")
    assert status == 1
    assert "claims.parquet: off: the column stated is gone" in output


def test_a_check_that_reads_a_newer_column_passes_only_with_a_note(verify, tmp_path, monkeypatch):
    def check(tables):
        yield tables["barriers"].newer

    monkeypatch.setitem(PAPERS, "dykman2008", replace(PAPERS["dykman2008"], checks=[check]))
    folder = FOLDER / "7282b77"
    status, output = verify(folder / "results", folder / "expected")
    assert status == 0
    assert NOT_DERIVED in output
    # A release must be able to derive the claims that it publishes itself.
    monkeypatch.setattr("fadeout.workflow.verify.ROOT", folder)
    status, output = verify(folder / "results")
    assert status == 1
    assert "the tables do not give these claims" in output
