"""WKB's mean time with its measured 1/N term."""

from dataclasses import replace

import pytest

import fadeout
from fadeout.methods.wkb import calibration, passage


@pytest.mark.parametrize(
    ("name", "routes", "size"),
    [
        ("sis", None, 400),
        ("closed_sis", None, 300),
        ("sis", {"low": "I <= 0.2*N"}, 600),
        ("allee", None, 2000),
    ],
)
def test_the_measured_term_improves_the_formula_and_its_error_covers(shipped, name, routes, size):
    model = shipped(name, routes, N=size)
    barrier, exact = fadeout.extinction(model, method="wkb"), fadeout.extinction(model).ln_mean_time
    miss = abs(barrier.ln_mean_time - exact)
    assert miss < 2 * barrier.ln_mean_time_se < 0.05
    assert miss < abs(barrier.ln_mean_time - barrier.correction - exact) / 2


def test_a_wrong_prefactor_is_found_out(shipped, monkeypatch):
    solve = calibration.instantons

    def wrong(model, **options):
        barrier = solve(model, **options)
        return replace(barrier, ln_mean_time=barrier.ln_mean_time + 0.3)

    monkeypatch.setattr(calibration, "instantons", wrong)
    with pytest.warns(fadeout.FadeoutWarning, match="does not yet tend to 1"):
        assert fadeout.extinction(shipped("sis", N=400), method="wkb").ln_mean_time_se is None


def test_a_small_lasting_offset_counts_in_the_error(shipped, monkeypatch):
    solve, model = calibration.instantons, shipped("sis", N=100_000)

    def wrong(model, **options):
        barrier = solve(model, **options)
        return replace(barrier, ln_mean_time=barrier.ln_mean_time + 0.1)

    assert fadeout.extinction(model, method="wkb").ln_mean_time_se < 0.02
    monkeypatch.setattr(calibration, "instantons", wrong)
    assert fadeout.extinction(model, method="wkb").ln_mean_time_se == pytest.approx(0.1, rel=0.2)


def test_auto_takes_wkb_only_with_an_error(shipped, monkeypatch):
    model = shipped("sis", N=1e10)
    # At this size N times the action's own error exceeds the default --rel-error.
    with pytest.warns(fadeout.FadeoutWarning, match="wkb misses --rel-error"):
        result = fadeout.extinction(model)
    assert (result.method, type(result)) == ("wkb", fadeout.Extinction)
    # The closed form, in which 1/N is nothing.
    assert (
        abs(result.ln_mean_time - (1e10 * 0.19314718055994531 - 11.512925465 + 1.612085714))
        < 2 * result.ln_mean_time_se
    )
    monkeypatch.setattr(passage, "NEEDED_WORK", 0.0)
    with pytest.raises(fadeout.MethodError, match="wkb: WKB's error could not be measured"):
        fadeout.extinction(model)
