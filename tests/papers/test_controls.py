"""Negative controls: each rule of the papers' claims must change its verdict when its evidence is spoilt.

They start from the expected results, which are those of the default config.
"""

from functools import cache

import numpy as np
import pytest

from fadeout.io.tables import read_table
from fadeout.papers.registry import PAPERS
from fadeout.workflow.location import ROOT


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
        found["slow_mode"] = found["slow_mode"].eval("tau = log(1/q2 - 1)")
    if paper == "dykman2008":
        found["slow_mode"] = found["slow_mode"].eval("time = log(1.005*(1 - 1/R0)/x2 - 1)/(R0 - 1)")
    return found


def verdicts(paper, source, words, tables):
    checks = PAPERS[paper].checks
    claims = [claim for check in checks for claim in check(tables)]
    return {c.verdict for c in claims if c.source == source and words in c.claim and not c.remark}


CONTROLS = {
    "gottesman2012": [
        ("Eq. 2", "", "misprint", "infected_as_meant = infected"),
        ("Eq. 22", "", "prey_alone", "ln_r21 = ln_r21 + 0.05"),
        ("Eqs. 13–15", "", "three_states", "P2 = 1.15*P2"),
        ("Eq. 16", "", "three_states", "P1 = P2"),
        ("Eq. 20", "", "three_states", "tau_F = 1/r32"),
        ("Eq. 29", "r31", "rates_wkb", "S31 = 1.15*S31"),
        ("Eq. 31", "", "slow_mode", "p1 = 1.2*p1"),
        ("Eq. 32", "", "slow_mode", "tau = 1.25*tau"),
        ("Eq. 33", "", "actions", "S32_formula = 1.05*S32_formula"),
        ("Eq. 34", "", "bottlenecks", "r31 = r32/2"),
        ("after Eq. 34", "", "bottlenecks", "tau_F = 1.01*tau_F"),
        ("Sec. III C 3", "comparable", "three_states", "r31 = 20*r31"),
        ("Sec. III C 3", "0.48", "actions", "S31 = S31 + 0.01"),
        ("Fig. 7(a)", "", "actions", "S32 = S32 + 1e-4"),
        ("Fig. 8", "", "instantons", "y = y + 0.3*(route == 'prey_first')"),
        ("Sec. III C 5", "converge", "proximity", "Gamma = Gamma*(1 + (case == 'original'))"),
    ],
    "chen2016": [
        ("Eq. 18", "near the threshold", "scaling_wkb", "action_weak = 1.05*action_weak"),
        ("Eq. 19", "", "scaling_wkb", "action = action*eta**0.02"),
        ("Eq. 20", "", "times_ffs", "ln_mean_time = ln_mean_time + 0.2"),
        ("Fig. 4", "closer", "times_exact", "exponent = exponent + N/1e4"),
        ("Fig. 4", "small N", "times_exact", "exponent = exponent*eta**3*30"),
    ],
    "dykman2008": [
        ("before Eq. 8", "", "slow_mode", "p1 = 1.1*p1"),
        ("Eq. 9", "", "slow_mode", "p2 = 1.1*p2"),
        ("Eq. 10", "η ≪ μ", "barriers", "action = 1.05*action"),
        ("Eq. 10", "square", "barriers", "action = action*(R0 - 1)**0.02"),
        ("Eq. 12", "", "linear_response", "shift_formula = 1.05*shift_formula"),
        ("Eq. 13", "", "linear_response", "ln_gain = 0.75*ln_gain"),
        ("Eqs. 14 and 15", "", "vaccination", "ln_mean_time = ln_mean_time_steady"),
        ("after Fig. 2", "", "vaccination", "ln_mean_time = ln_mean_time_steady"),
        ("Eq. 15, Fig. 2", "", "pulses", "change = 1.1*change"),
        ("Fig. 2", "σ²/12", "pulses", "change_weak = change_weak/2"),
        ("after Eq. 15", "large pulses", "slow_mode", "ln_ln_factor = ln_ln_factor + 0.1"),
    ],
    "assaf2009": [
        ("Fig. 3", "", "paths", "action = 0.7*action"),
        ("Fig. 7", "31.8", "histories", "ln_survival = 1.1*ln_survival"),
        ("Eq. 49", "", "step", "T = 2*T"),
        ("Eq. 50 and note 26", "", "gaussian", "ln_increase = 1.02*ln_increase"),
        ("Sec. V", "perturbation", "constant", "slope = 1.03*slope"),
        ("Sec. V", "rise in the risk", "shift", "action = 1.1*action"),
        ("Fig. 10", "larger S0", "step", "ln_rise = ln_rise*(1 - N/14400/5)"),
        ("Sec. IV", "step", "step", "ln_rise = ln_increase"),
    ],
}


@pytest.mark.parametrize(
    ("paper", "source", "words", "table", "change"),
    [(paper, *control) for paper, controls in CONTROLS.items() for control in controls],
)
def test_spoilt_evidence_turns_a_verdict(paper, source, words, table, change):
    sound = tables(paper)
    assert verdicts(paper, source, words, sound) == {"reproduced"}
    assert verdicts(paper, source, words, sound | {table: sound[table].eval(change)}) == {"differs"}


def test_the_actions_would_be_in_order_if_their_paths_stayed_apart():
    found, claim = tables("gottesman2012"), ("gottesman2012", "Fig. 7(b)", "")
    apart = found["actions"].assign(chain32="M3 F2").eval("S32 = S32 - 1e-5")
    assert verdicts(*claim, found) == {"differs"}
    assert verdicts(*claim, found | {"actions": apart}) == {"reproduced"}


@pytest.mark.parametrize("gain", [1.005, 1.03])
def test_within_a_deviation_is_an_inequality_and_any_reading_will_do(gain):
    found, claim = tables("assaf2009"), ("assaf2009", "Fig. 10", "At the maximum")
    closer = found["step"].eval(f"ln_rise = {gain}*ln_rise")
    assert verdicts(*claim, found) == {"differs"}
    assert verdicts(*claim, found | {"step": closer}) == {"reproduced"}
