"""Negative controls: every claim must change its verdict when the tables behind it are plainly wrong.

They start from the expected results, which are those of the default config. A control is the claim's source,
a few of its words, a table, and a change to that table in the language of `DataFrame.eval`. The control of a
central claim has `k` in it, and must work for both k = 0.75 and k = 1.25.
"""

import re
from functools import cache

import numpy as np
import pytest

from fadeout.io.tables import read_table
from fadeout.papers.registry import PAPERS
from fadeout.workflow.location import ROOT

CONTROLS = {
    "gottesman2012": [
        ("Sec. II", "fixed points", "fixed_points", "y = 1.1*y"),
        ("Fig. 1", "", "fixed_points", "Gamma = 2.2 - Gamma"),
        ("Sec. II", "Coexistence ends", "thresholds", "Gamma_star = 1.1*Gamma_star"),
        ("Sec. II", "Γ0 =", "thresholds", "Gamma_0 = 1.1*Gamma_0"),
        ("Sec. II", "Γ*/2", "thresholds", "Gamma_best = 1.1*Gamma_best"),
        ("Sec. II", "Γ*²/8", "thresholds", "y_best = 1.1*y_best"),
        ("Eq. 22", "", "prey_alone", "ln_r21 = ln_r21 + 0.05"),
        ("Eqs. 13–15", "", "three_states", "P1 = k*P1"),
        ("Eqs. 13–15", "", "three_states", "P2 = k*P2"),
        ("Eqs. 13–15", "", "three_states", "P3 = k*P3"),
        ("Eq. 16", "", "three_states", "P1 = P1/2"),
        ("Eq. 16", "", "three_states", "P2 = 2*P2"),
        ("Eqs. 17–19", "", "three_states", "P2 = 1.15*P2"),
        ("Eq. 20", "", "three_states", "tau_F = 0.9*tau_F"),
        ("Eq. 21", "", "three_states", "tau_RF = 1.1*tau_RF"),
        ("Eq. 28", "", "instantons", "px = 1.1*px"),
        ("Eq. 30", "", "prey_alone", "S21 = 1.1*S21"),
        ("Eq. 31", "", "slow_mode", "p1 = 1.2*p1"),
        ("Eq. 32", "", "slow_mode", "tau = 1.25*tau"),
        ("Eq. 33", "", "actions", "S32 = 1.05*S32"),
        ("Sec. III C 3", "0.48", "actions", "S31 = S31 + 0.01"),
        ("Sec. III C 3", "p_y", "actions", "max_py = 0.2 - max_py"),
        ("Sec. III C 3", "monotonically", "actions", "S31 = S31*(1 + 0.1*(delta > 0.5))"),
        ("Sec. III C 3", "^S31 < S21$", "actions", "S31 = S21_formula*(1 - delta + 0.01)"),
        ("Sec. III C 3", "greatest", "actions", "S32 = S32*delta"),
        ("Sec. III C 3", "vanish", "actions", "S32 = S32 + 0.1*S32.max()"),
        # An inequality can notice only the errors that work against it: S32 too large, or S31 too small.
        ("Fig. 7(a)", "", "actions", "S32 = S32*k**(k > 1) \n S31 = S31*k**(k < 1)"),
        ("Fig. 7(b)", "", "actions", "S32 = 0.9*S32 \n chain32 = 'M3 F2'"),
        ("Figs. 2, 3 and 6", "", "instantons", "x = 2*x"),
        ("Fig. 8", "", "instantons", "action = action*k**(route == 'prey_first')"),
        ("Fig. 8", "", "instantons", "y = y*k**(route == 'prey_first')"),
        ("Sec. III C 4", "", "instantons", "x = x + 0.15"),
        ("Sec. III C 4", "", "instantons", "px = px + 0.01"),
        ("Sec. III C 3", "S32 < S31 also", "variant_actions", "S32 = 1.1*S32"),
        ("Sec. III C 3", "S31 < S21 also", "variant_actions", "S31 = 1.15*S31"),
        ("Sec. III C 5", "S32 < S31", "proximity", "S32 = 0.9*S32 \n chain32 = 'M3 F2'"),
        ("Sec. III C 5", "converge", "proximity", "Gamma = Gamma*(1 + 2*(case == 'original'))"),
        ("Eq. 29", "r31", "rates_wkb", "S31 = k*S31"),
        ("Eq. 29", "r32", "rates_exact", "ln_rate = k*ln_rate"),
        ("Eqs. 29 and 34", "", "routes", "ln_rate = k*ln_rate"),
        ("Eq. 34", "", "routes", "ln_rate = ln_rate + log(4)*(route == 'prey_first')"),
        ("after Eq. 34", "", "bottlenecks", "tau_F = 1.01*tau_F"),
        ("Sec. III C 3", "comparable", "routes rates_exact", "ln_rate = ln_rate - (route == 'prey_first')"),
    ],
    "chen2016": [
        ("Sec. III", "appears", "thresholds", "lambda_c = 1.1*lambda_c"),
        ("Eq. 2", "m = 2", "thresholds", "lambda_c = 1.1*lambda_c"),
        ("Eq. 2", "m = 3", "thresholds", "lambda_c = 1.1*lambda_c"),
        ("Fig. 2", "", "curves", "y_max = 1.1*y_max"),
        ("Sec. III", "fixed points", "branches", "x = 1.1*x"),
        ("Eq. 3", "", "branches", "x = 1.1*x"),
        ("Eq. 4", "", "branches", "x = 1.1*x"),
        ("Fig. 1", "", "branches", "stable = ~stable"),
        ("before Eq. 19", "", "branches", "x = 1.1*x"),
        ("Fig. 3", "", "paths", "p = 1.1*p"),
        ("Eq. 14", "", "paths", "p = 1.1*p"),
        ("Eq. 15", "", "times_wkb", "action = 1.1*action"),
        ("Eqs. 16, 17", "m = 2", "times_wkb", "action = 1.1*action"),
        ("Eqs. 16, 17", "m = 3", "scaling_wkb", "action = 1.1*action"),
        ("Eq. 18", "power", "scaling_wkb", "action = action**k"),
        ("Eq. 19", "m = 2", "scaling_wkb", "action = action**k"),
        ("Eq. 19", "m = 3", "scaling_wkb", "action = action**k"),
        ("Eq. 18", "near the threshold", "scaling_wkb", "action = 1.05*action"),
        ("Eq. 20", "", "times_ffs", "ln_mean_time = ln_mean_time + 0.2"),
        ("Fig. 4", "large N", "times_large", "exponent = k*exponent"),
        ("Fig. 4", "small N", "times_wkb", "action = 1.1*action"),
        ("Sec. VI", "", "times_wkb", "ln_prefactor = ln_prefactor + log(2)"),
        # The powers 2 and 3/2, swapped.
        ("Fig. 5", "m = 1", "scaling_ffs", "exponent = exponent**(3/4)"),
        ("Fig. 5", "m = 2", "scaling_ffs", "exponent = exponent**(4/3)"),
        ("Fig. 5", "m = 3", "scaling_ffs", "exponent = exponent**(4/3)"),
    ],
    "dykman2008": [
        ("after Eq. 7", "", "barriers", "p2_end = 1.1*p2_end"),
        ("before Eq. 8", "", "slow_mode", "p1 = 1.1*p1"),
        ("Eq. 9", "", "slow_mode", "p2 = 1.1*p2"),
        ("Eq. 10", "square", "barriers", "action = action**k"),
        ("Eq. 10", "η ≪ μ", "barriers", "action = 1.05*action"),
        ("after Eq. 15", "A_av", "barriers", "chi_integral = 1.1*chi_integral"),
        ("Fig. 1", "reasonably", "barriers", "action = 1.1*action"),
        ("Fig. 1", "depends more", "barriers", "R0 = 4 - R0"),
        ("Eq. 12", "", "linear_response", "shift_formula = 1.05*shift_formula"),
        ("Eq. 13", "", "linear_response", "ln_gain = 0.85*ln_gain"),
        ("Eqs. 14 and 15", "", "vaccination vaccination_small", "ln_mean_time = k*ln_mean_time"),
        ("Eq. 15", "", "vaccination_factor", "ln_average = 0.9*ln_average"),
        ("Eq. 15 and after Fig. 2", "", "vaccination_factor", "ln_fluctuation = k*ln_fluctuation"),
        ("Eq. 15, Fig. 2", "", "pulses", "change = 1.1*change"),
        ("after Eq. 15", "σ²/12", "pulses", "change = 1.1*change"),
        ("Fig. 2", "σ²/12", "pulses", "change = 1.15*change"),
        ("Fig. 2", "approaches", "pulses", "change_formula = 1.1*change_formula"),
    ],
    "assaf2009": [
        ("Eq. 14", "", "constant", "q = 1.1*q"),
        ("Eq. 16", "", "constant", "action = 1.001*action"),
        ("Fig. 3", "", "gaussian", "action = 0.7*action"),
        ("Fig. 3", "", "gaussian", "action = 1.15*action"),
        ("Eq. 30", "", "responses", "n = 1.001*n"),
        ("Eq. 34", "", "step", "p1 = 1.001*p1"),
        ("Eqs. 33 and 35", "", "step", "energy = 1.001*energy"),
        ("Eqs. 36 and 37", "", "step", "action = 1.001*action"),
        ("Eq. 17", "", "constant", "action = 1.05*action"),
        ("Eqs. 40 and 42", "", "limit", "p2 = 1.05*p2"),
        ("Eq. 43", "", "limit", "energy = 1.05*energy"),
        ("Eqs. 44, 47 and 48", "", "limit", "action = 1.05*action"),
        ("Eq. 45", "", "limit", "T = 1.1*T"),
        ("Sec. V", "perturbation", "constant", "slope = 1.03*slope"),
        ("Eq. 46", "", "limit", "action = 1.1*action"),
        ("Fig. 11", "", "paths", "q = 1.01*q"),
        ("Sec. I", "", "histories", "ln_survival = ln_survival*(1 + 0.1*(time > tc))"),
        ("Fig. 7", "31.8", "histories", "ln_survival = 1.1*ln_survival"),
        ("Fig. 7", "30.4", "constant", "action = 1.01*action"),
        ("Fig. 7", "6.2", "histories", "ln_survival = 1.03*ln_survival"),
        ("Eq. 50 and note 26", "", "gaussian", "ln_increase = k*ln_increase"),
        ("Eq. 50", "", "step", "ln_increase = k*ln_increase"),
        ("Sec. IV", "agrees well", "gaussian", "action = 1.1*action"),
        ("Sec. IV", "agrees well", "step", "action = 1.1*action"),
        ("Sec. IV", "Gaussian", "gaussian", "ln_increase = 1.1*ln_increase"),
        ("Sec. IV", "For the step", "step", "ln_rise = ln_increase"),
        ("Sec. IV", "For the step", "step", "action_weak = action"),
        ("Fig. 10", "larger S0", "step", "ln_rise_early = ln_rise_early*(1 - 0.1*(N == 14400))"),
        ("Fig. 10", "Eq. 17", "step", "action_weak = 0.9*action_weak"),
        ("Sec. V", "lower", "shift", "action = 1.1*action"),
        ("Sec. V", "higher", "shift", "action = 1.1*action"),
    ],
}
EACH = [(paper, *control) for paper, controls in CONTROLS.items() for control in controls]


@cache
def tables(paper):
    """The expected tables, with stand-ins for the solver's diagnostics, which they leave out."""
    found = {path.stem: read_table(path).rows for path in (ROOT / "expected/data" / paper).glob("*.parquet")}
    if paper == "gottesman2012":
        for rows in (found[name] for name in ("actions", "variant_actions", "proximity")):
            one_path = (rows.a == 3) & np.isclose(rows.S31, rows.S32, rtol=1e-5, atol=0)
            rows[["chain31", "error"]] = "M3 F1", 1e-9
            rows["chain32"] = np.where(one_path, "M3 F1", "M3 F2")
            rows["S31"] += np.where(one_path, 0, 1e-6)
        # Their rounding for storage is coarser than the accuracy that the claim asks for.
        found["fixed_points"] = found["fixed_points"].round(6)
        found["slow_mode"] = found["slow_mode"].eval("tau = log(1/q2 - 1)")
    if paper == "dykman2008":
        found["slow_mode"] = found["slow_mode"].eval("time = log(1.005*(1 - 1/R0)/x2 - 1)/(R0 - 1)")
    return found


@cache
def claims(paper):
    """Each claim that has a verdict, with the check that makes it."""
    checks = PAPERS[paper].checks
    return [(claim, check) for check in checks for claim in check(tables(paper)) if not claim.remark]


def named(paper, source, words):
    (found,) = (pair for pair in claims(paper) if pair[0].source == source and matches(words, pair[0]))
    return found


def matches(words, claim):
    return words in f"^{claim.claim}$"


@pytest.mark.parametrize("paper", PAPERS)
def test_every_claim_has_a_control_and_starts_from_its_published_verdict(paper):
    published = read_table(ROOT / "expected/claims.parquet").rows
    published = published[(published.paper == paper) & (published.verdict != "note")]
    controlled = [named(paper, source, words)[0] for source, words, _, _ in CONTROLS[paper]]
    assert {c.claim: c.verdict for c in controlled} == dict(
        zip(published.claim, published.verdict, strict=True)
    )
    assert len(claims(paper)) == len(published)
    assert any(claim.central for claim in controlled)


@pytest.mark.parametrize(("paper", "source", "words", "names", "change"), EACH)
def test_a_wrong_table_turns_the_verdict(paper, source, words, names, change):
    (claim, check), sound = named(paper, source, words), tables(paper)
    assert claim.central == bool(re.search(r"\bk\b", change))
    for k in (0.75, 1.25) if claim.central else (None,):
        wrong = {
            name: sound[name].eval(change, resolvers=[{"k": k}], engine="python") for name in names.split()
        }
        (verdict,) = (other.verdict for other in check(sound | wrong) if other.claim == claim.claim)
        assert verdict != claim.verdict
