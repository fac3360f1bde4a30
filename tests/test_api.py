import dataclasses
import math
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fadeout
from fadeout.model.meanfield import MeanField

ROOT = Path(__file__).parents[1]
SIS = ROOT / "examples/closed_sis.yaml"


@pytest.fixture(scope="module")
def model():
    return fadeout.load_model(SIS, {"N": 20})


def loaded_by(code):
    script = f"import sys, fadeout\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_imports_are_lazy():
    assert not loaded_by("import fadeout.cli.commands") & {"numpy", "pydantic", "yaml"}
    modules = loaded_by(f"fadeout.extinction(fadeout.load_model({str(SIS)!r}))")
    assert "fadeout.methods.master.mean_time" in modules
    assert not modules & {"numba", "fadeout.methods.wkb.hamiltonian", "pandas", "sympy", "libsbml"}


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name in fadeout.__all__:
        assert getattr(fadeout, name).__doc__
        assert re.search(rf"`{name}\b", reference)
    assert not hasattr(fadeout, "first_passage")


def test_the_example_in_the_reference_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    (code,) = re.findall(r"```python\n(.*?)```", Path("docs/reference.md").read_text(encoding="utf-8"), re.S)
    names = {}
    exec(code, names)
    assert names["sampled"].ln_mean_time == pytest.approx(names["exact"].ln_mean_time, abs=0.2)


def test_results_are_frozen_and_of_the_exported_types(model):
    results = {
        fadeout.Extinction: fadeout.extinction(model),
        fadeout.Barrier: fadeout.extinction(model, method="wkb"),
        fadeout.Risk: fadeout.risk(model, until=5),
        fadeout.Ensemble: fadeout.simulate(model, until=1),
        fadeout.QuasiStationary: fadeout.quasi_stationary(model),
        fadeout.FixedPoint: fadeout.fixed_points(model)[0],
    }
    for kind, result in results.items():
        assert isinstance(result, kind)
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.error = 0


def test_answers_print_tabulate_and_draw_themselves(network):
    model = network({"A": 5}, "A -> 0: A", routes={"<b>low": "A <= 1", "up": "A > 9"})
    with pytest.warns(fadeout.FadeoutWarning, match="meets the route 'up'"):
        answers = [fadeout.extinction(model), fadeout.risk(model, until=1), fadeout.survival(model, points=3)]
    for answer in answers:
        assert "<b>low" in str(answer) and "&lt;b&gt;low" in answer._repr_html_()
        assert len(answer.to_dataframe()) == 3
        assert answer.plot(ax := Figure().subplots()) is ax and ax.has_data()
    assert answers[0].to_dataframe().ln_mean_time[0] == pytest.approx(math.log(77 / 60))


def test_only_a_vanishing_is_called_extinction(network):
    def shown(**routes):
        model = network({"A": 2}, "A -> 2 A: A", "A -> 0: A", routes=routes)
        return str(fadeout.risk(model, until=5))

    assert "probability of extinction by" in shown(lost="A")
    both = shown(lost="A", outbreak="A >= 4")
    assert "probability of lost or outbreak by" in both and "probability that no route is met" in both


def test_the_action_of_sis(model):
    assert fadeout.extinction(model, method="wkb").action == pytest.approx(math.log(2) - 0.5)


def test_simulated_runs_die_out_as_often_as_the_exact_risk_says(model):
    runs = fadeout.simulate(model, until=20, points=3, runs=4000, seed=1)
    assert runs.times.tolist() == [0, 10, 20]
    assert (runs.counts.sum(axis=-1) == 20).all()
    early, late = (math.exp(fadeout.risk(model, until=t).ln_probability) for t in (10, 20))
    band = 4 * math.sqrt(late * (1 - late) / 4000)
    share = np.mean(runs.counts[:, -1, 1] == 0)
    assert abs(share - late) < band < abs(share - early)


TALLY = """size: N
parameters: {N: 20}
species: {D: 0, S: N/2, Lost: 0, I: N/2}
reactions:
- {reaction: D -> Lost, rate: D*I}
- {reaction: S + I -> 2 I, rate: 2*S*I/N}
- {reaction: I -> S + D, rate: I}
extinction: {fadeout: [I]}"""


def test_species_that_only_keep_a_tally_change_no_answer(model, tmp_path):
    (tmp_path / "m.yaml").write_text(TALLY)
    tally = fadeout.load_model(tmp_path / "m.yaml")
    assert fadeout.extinction(tally) == fadeout.extinction(model)
    assert fadeout.risk(tally, until=5) == fadeout.risk(model, until=5)
    path = fadeout.extinction(tally, method="wkb").routes["fadeout"]
    assert path.chain[0].density == pytest.approx([np.nan, 0.5, np.nan, 0.5], nan_ok=True)
    assert path.legs[0].momentum.shape[1] == fadeout.risk(tally, until=5, method="wkb").density.shape[1] == 4


def test_messages_count_the_reactions_that_were_left_out(tmp_path):
    (tmp_path / "m.yaml").write_text(TALLY.replace("rate: I}", "rate: I*(12.5 - I)}"))
    with pytest.raises(fadeout.InputError, match=r"m\.yaml:7: reaction 3 "):
        fadeout.extinction(fadeout.load_model(tmp_path / "m.yaml"))


@pytest.mark.parametrize("method", ["ssa", "ffs"])
def test_the_seed_and_nothing_else_picks_the_sample(model, method):
    def sample(**options):
        return fadeout.extinction(model, method=method, **options)

    assert sample(seed=1) == sample(seed=1, threads=2) != sample(seed=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gillespie"}, "must be one of auto, exact, ssa, ffs, wkb"),
        ({"order_parameter": "I"}, "is for the method ffs"),
        ({"method": "ffs", "order_parameter": "I^2"}, "weighted sum"),
        ({"method": "ffs", "order_parameter": "S*I + I"}, "weighted sum"),
        ({"method": "ffs", "order_parameter": "log(I)"}, "weighted sum"),
        ({"method": "ffs", "order_parameter": "i"}, "did you mean 'I'"),
        ({"method": "ssa", "rel_error": 0}, "rel_error"),
        ({"rel_error": 5}, "rel_error: must lie between 0 and 1"),
        ({"seed": -1}, "seed: must be at least 0"),
    ],
)
def test_wrong_options(model, options, message):
    with pytest.raises(fadeout.InputError, match=message):
        fadeout.extinction(model, **options)


@pytest.mark.parametrize("until", [-1, math.nan, math.inf])
def test_wrong_times(model, until):
    with pytest.raises(fadeout.InputError, match="until"):
        fadeout.risk(model, until=until)


def test_a_path_is_not_a_model():
    with pytest.raises(TypeError, match="load_model"):
        fadeout.extinction(SIS)


def test_a_pole_in_a_rate_and_an_absurd_deadline_get_messages(shipped):
    with pytest.raises(fadeout.InputError, match="the rate is inf at A=10, t=1;"):
        fadeout.risk(shipped("pole"), until=2, method="exact")
    with pytest.raises(fadeout.InputError, match="until: must be 0 or at least 1e-300"):
        fadeout.risk(shipped("sis"), until=1e-320)


def test_no_warning_of_the_numerical_libraries_reaches_the_user(shipped, monkeypatch):
    search = MeanField.fixed_points

    def noisy(*arguments):
        np.exp(np.float64(1000))
        warnings.warn("lsoda: Repeated convergence failures", UserWarning, stacklevel=1)
        return search(*arguments)

    monkeypatch.setattr(MeanField, "fixed_points", noisy)
    with warnings.catch_warnings(action="error"):
        assert fadeout.extinction(shipped("sis")).ln_mean_time > 0
        with pytest.raises(RuntimeWarning):
            shipped("sis").mean_field.fixed_points()
