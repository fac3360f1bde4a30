import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeout.errors import InputError
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.model import load_model
from fadeout.papers.assaf2009 import formulas
from fadeout.papers.assaf2009.claims import CHECKS
from fadeout.papers.registry import PAPERS
from fadeout.workflow.claims.claim import NotCovered, select
from fadeout.workflow.config import load_config, read_overrides
from fadeout.workflow.location import MODELS, ROOT
from fadeout.workflow.steps.compute import run
from fadeout.workflow.steps.store import write_grid

pytestmark = pytest.mark.xdist_group("assaf2009")  # so that one worker makes the tables

FILES = {file.stem: {"path": str(file)} for file in MODELS.glob("verhulst*.yaml")}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """The scripts' results for the quick config, with every duration that has a reference value."""
    durations = {"assaf2009": {"gaussian": {"T": [0.2, 1, 3, 10, 20]}}}
    paper = load_config(read_overrides([ROOT / "config" / "quick.yaml"], durations, PAPERS), PAPERS).assaf2009
    grids = {name: getattr(paper, name)() for name in ("constant", "histories", "responses", "paths")}
    grids |= {"gaussian": paper.gaussian_risks(), "step": paper.step_risks(), "limit": paper.step_limit()}
    grids["shift"] = paper.shift_risks()
    file, found = tmp_path_factory.mktemp("assaf2009") / "grid.parquet", {}
    for name, grid in grids.items():
        write_grid(str(file), [row | {"shard": 0} for row in grid.rows()], grid.symbols, FILES)
        script = ROOT / "scripts" / "assaf2009" / f"{'step' if name == 'limit' else name}.py"
        found[name] = run(script, file, 0, FILES, None).rows
    return found


def differences(tables):
    claims = [claim for check in CHECKS for claim in check(tables)]
    return sorted(claim.source for claim in claims if claim.verdict == "differs")


@pytest.mark.parametrize(
    ("T", "action", "ln_increase"),
    [(1, 17.8580, -16.7765), (3, 9.6085, -8.7813), (10, 4.7780, -3.8343), (20, 3.5918, -2.4294)],
)
def test_gaussian_references(tables, T, action, ln_increase):
    row = select(tables["gaussian"], case="gaussian", T=T).iloc[0]
    assert row.action == pytest.approx(action, abs=1e-4)
    assert row.ln_increase == pytest.approx(ln_increase, abs=2e-4)


@pytest.mark.parametrize(
    ("N", "T", "action", "ln_increase"),
    [
        (14400, 1, 21.0308, -20.331),
        (14400, 2.5, 5.6696, -5.515),
        (10800, 1, 15.7731, -15.066),
        (10800, 2.5, 4.2522, -4.096),
    ],
)
def test_step_references(tables, N, T, action, ln_increase):
    row = select(tables["step"], N=N, T=T).iloc[0]
    assert [row.action, row.action_formula] == pytest.approx([action, action], abs=1e-4)
    assert row.ln_increase == pytest.approx(ln_increase, abs=1e-3)
    # After so long a step it makes no difference which risk is subtracted.
    assert row.ln_rise == pytest.approx(ln_increase, abs=1e-3)


def test_lifetime_references(tables):
    row = select(tables["constant"], case="lifetime").iloc[0]
    assert row.ln_tau == pytest.approx(31.790082, abs=2e-6)
    assert row.action == pytest.approx(30.389589, abs=2e-5)
    last = select(tables["histories"], case="lifetime").iloc[-1]
    assert math.log(-last.time / last.ln_survival) == pytest.approx(31.790082, abs=2e-6)
    assert select(tables["constant"], case="literal").action.iloc[0] == pytest.approx(4.30, abs=0.005)


def test_the_sketch_has_a_catastrophe_that_is_not_too_weak(tables):
    rows = select(tables["histories"], case="sketch")
    assert rows.P0.max() > 20 * rows.P0[rows.time < rows.tc - 2 * rows["T"]].max()


def test_a_gaussian_catastrophe_has_the_papers_lead_unless_it_is_too_wide():
    paper = load_config({"assaf2009": {"gaussian": {"T": [1, 20, 25]}}}, PAPERS).assaf2009
    assert [point["tc"] for point in paper.gaussian_risks().points[:3]] == [40, 40, 50]


def test_the_known_differences_and_no_others(tables):
    assert differences(tables) == ["Fig. 10", "Fig. 7"]


def test_a_shorter_wait_finds_a_smaller_rise(tables):
    rows = select(tables["step"], T=(1, 3))
    assert (rows.ln_rise_early < rows.ln_rise).all()
    # The instanton nears F as exp(-(B - 1) t), so a deadline adds about the share exp(-wait) to the action.
    late = (rows.ln_rise - rows.ln_rise_early) / rows.action
    assert (late / np.exp(-rows.wait)).between(1, 2).all()


@pytest.mark.parametrize(
    "table", ["constant", "histories", "responses", "paths", "gaussian", "step", "limit", "shift"]
)
def test_missing_points_leave_claims_untested(tables, table):
    untested = 0
    for check in CHECKS:
        try:
            list(check(tables | {table: tables[table].iloc[:0]}))
        except NotCovered:
            untested += 1
    assert 0 < untested < len(CHECKS)


def test_the_lines_of_the_phase_plane_have_constant_energy(tables):
    hamiltonian = Hamiltonian(load_model(**FILES["verhulst"]).with_parameters({"N": 200, "B": 2}))
    levels = {}
    for curve, rows in select(tables["constant"], case="plane").groupby("curve"):
        p, q = rows[["p"]].to_numpy(), rows[["q"]].to_numpy()
        energy = hamiltonian(q * (1 + p) / 200, np.log1p(p))
        assert np.ptp(energy) < 1e-5
        levels[curve] = energy.mean()
    assert levels["above"] == pytest.approx(-levels["below"])
    assert levels["above"] > 1e-3 > 1e-5 > abs(levels["instanton"])


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.floats(1.02, 5), st.floats(0.05, 4))
def test_the_numerical_instanton_of_any_step_matches_eq_37(B, T):
    wait = 30 / (B - 1)
    model = load_model(**FILES["verhulst_step"]).with_parameters({"N": 1000, "B": B, "T": T, "tc": wait})
    found = driven_instanton(model, until=2 * wait + T)
    assert found.action == pytest.approx(formulas.step(1000, B, T).action / 1000, abs=found.error)


@pytest.mark.parametrize(
    ("section", "values", "message"),
    [
        ("plane", {"B": 1}, r"assaf2009\.plane\.B"),
        ("plane", {"N": -5}, r"assaf2009\.plane\.N"),
        ("step", {"N": [5]}, "steady population"),
        ("sketch", {"dB": 3}, "would turn negative"),
        ("gaussian", {"dB": 1}, "lower bound of Fig. 3"),
        ("soluble", {"B2": [2.5, 3]}, "the first below B"),
        ("limit", {"T": 100}, r"assaf2009\.limit\.T"),
    ],
)
def test_impossible_settings(section, values, message):
    with pytest.raises(InputError, match=message):
        load_config({"assaf2009": {section: values}}, PAPERS)
