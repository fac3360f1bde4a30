"""The paper's statements on the master equation, and on how well the action agrees with it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fadeout.workflow.claims.claim import (
    CLOSELY,
    MUCH,
    WELL,
    Check,
    Claim,
    Claims,
    Evidence,
    NotCovered,
    Tables,
    always,
    fit,
    leading_order,
    peak,
    printed,
    remark,
    select,
    worst,
)

# A disturbance is forgotten after this many relaxation times, and a Gaussian is over after this many T.
SETTLED, REACH = 10, 3
# The two sizes of Fig. 10, with the deviation that its caption gives for each.
DEVIATIONS = {14400: 0.028, 10800: 0.044}
# The rise in the risk after a step, read after the config's `wait` and after full recovery. The paper does
# not say when it reads the risk, so a verdict must hold for both.
RISES = ["ln_rise_early", "ln_rise"]
# Durations inside Eq. 49 at both sizes, where 1/S0 is about 0.03 and ln S0 about 3.5.
VALID = 0.2, 3
# The peak of the ratio in Fig. 10 lies among these durations; a grid without any would miss it.
PEAK = 0.3, 0.6
# A catastrophe is very short if it takes less than this share of S0 away, and very long if it leaves less.
EXTREME = 1 / 6


def decay_after_a_catastrophe(tables: Tables) -> Claims:
    rows = select(tables["histories"], case="sketch")
    first = rows.iloc[0]
    settled, reach = SETTLED / (first.B - 1), REACH * first["T"]
    before, after = (
        fit(part.time, part.ln_survival)[1]
        for span in ((settled, first.tc - reach), (first.tc + reach + settled, np.inf))
        for part in [select(rows, time=span)]
    )
    yield Claim(
        claim="After a catastrophe the survivors die out at about the same rate 1/τ as before it",
        source="Sec. I",
        figure="fig01",
        note=f"Slopes of ln(1 − P0), each {SETTLED} relaxation times clear of a disturbance. We ask for "
        f"{CLOSELY:.0%}.",
        reference="before it",
        **worst(-before, -after, rtol=CLOSELY),
    )


def lifetime(tables: Tables) -> Claims:
    N, B = 10800, 1.08
    exact, rows = (select(tables[name], case="lifetime", N=N, B=B) for name in ("constant", "histories"))
    action, tau = exact.action.iloc[0], -1 / fit(rows.time, rows.ln_survival)[1]
    for claim, stated, computed, note in (
        ("At N = 10,800 and B = 1.08, ln τ ≈ 31.8", 31.8, np.log(tau), "The slope of the exact ln(1 − P0)."),
        ("The eikonal estimate of ln τ there is 30.4", 30.4, action, "The numerical instanton."),
    ):
        numbers = printed(stated, computed, last_digit=0.1)
        yield Claim(claim=claim, source="Fig. 7", figure="fig07", note=note, **numbers)
    large = np.sqrt(2 * np.pi * B / N) * np.exp(action) / (B - 1) ** 2
    yield Claim(
        claim="The mean time there is τ ≈ 6.2 × 10¹³",
        source="Fig. 7",
        figure="fig07",
        note=f"The master equation gives {tau / 1e13:.2f} × 10¹³. First passage, which takes no time steps, "
        f"gives {np.exp(exact.ln_tau.iloc[0]) / 1e13:.2f} × 10¹³. The formula for large N, "
        f"√(2πB/N) exp(S0)/(B − 1)², gives {large / 1e13:.2f} × 10¹³. The paper reads τ off a slope and "
        f"uses only its logarithm, so nothing in it rests on these {abs(tau / 6.2e13 - 1):.0%}.",
        **printed(6.2e13, tau, last_digit=0.1e13),
    )


def _large_size_limit(rows: pd.DataFrame) -> Evidence:
    """The action at N against -ln(dP0) at N, 2N and 4N, combined so as to cancel any power of N in front."""
    rows = rows.sort_values("N")
    (one, two, four), action = rows.ln_increase, rows.action.iloc[0]
    return leading_order(action, 2 * two - one - four, 1 / action, "1/S", unit=1) | {
        "reference": "by the instanton",
        "note": f"The master equation at N = {rows.N.iloc[0]}, twice and four times that, combined so as to "
        f"cancel a power of N in the prefactor, at T = {rows['T'].iloc[0]:g}.",
    }


def large_sizes(tables: Tables) -> Claims:
    yield Claim(
        claim="The action is the exact limit of −ln(ΔP0) as N grows, per unit of N",
        source="Eq. 50 and note 26",
        figure="fig09",
        central=True,
        **_large_size_limit(select(tables["gaussian"], case="sizes")),
    )


def growth_with_size(tables: Tables) -> Claims:
    rows = select(tables["step"], T=VALID).pivot(index="T", columns="N", values=["action", "ln_increase"])
    sizes = rows.action.columns
    if len(sizes) < 2:
        raise NotCovered("two sizes")
    change = rows.xs(sizes[-1], axis=1, level="N") - rows.xs(sizes[0], axis=1, level="N")
    yield Claim(
        claim="After a step, too, the rise in the risk falls with N as exp(−S)",
        source="Eq. 50",
        figure="fig10",
        central=True,
        note=f"The change in the exact −ln ΔP0 from N = {sizes[0]:,} to {sizes[-1]:,}, in which most of the "
        f"prefactor cancels, against the change in S. The worst T from {rows.index.min():g} to "
        f"{rows.index.max():g}, inside Eq. 49, is shown. We ask for {CLOSELY:.0%}.",
        reference="by the instanton",
        **worst(change.action, -change.ln_increase, rtol=CLOSELY),
    )


def risk_after_a_lasting_change(tables: Tables) -> Claims:
    for later, rows in select(tables["shift"], case="shift").groupby("B2"):
        side = "lower" if later < rows.B.max() else "higher"
        yield Claim(
            claim=f"The action also gives the rise in the risk if B ends {side} than it began",
            source="Sec. V",
            figure="fig11",
            **_large_size_limit(rows),
        )


def _gaussian(tables: Tables) -> pd.DataFrame:
    """The rows of Fig. 9 by duration, with S0 (`calm`) and how far the plotted ratio is from 1 (`off`)."""
    rows = select(tables["gaussian"], case="gaussian").set_index("T").sort_index()
    calm = select(tables["constant"], case="upper").action.iloc[0]
    return rows.assign(calm=calm, off=(1 + rows.ln_increase / rows.action).abs())


def _deviations(tables: Tables, action: str, rise: str, **wanted: tuple[float, float]) -> pd.DataFrame:
    """How far the ratio of Fig. 10 is from 1: a row for each duration, and a column for each size."""
    sizes = pd.concat(select(tables["step"], N=size, B=1.08, **wanted) for size in DEVIATIONS)
    off = sizes.assign(off=(1 + sizes[rise] / sizes[action]).abs())
    return off.pivot(index="T", columns="N", values="off")[list(DEVIATIONS)]


def _percentages(values: Iterable[float], digits: int = 1) -> str:
    return " and ".join(f"{value:.{digits}%}" for value in values)


def _falls_then_rises(values: pd.Series) -> bool:
    signs = np.sign(np.diff(values))
    return bool(signs[0] < 0 < signs[-1] and (np.diff(signs) >= 0).all())


def good_agreement(tables: Tables) -> Claims:
    """The paper's own conditions are S ≫ 1 and S0 − S ≫ 1, and it says that the agreement fades beyond."""
    gaussian, step = _gaussian(tables), tables["step"]
    # S0 is proportional to N.
    calm = select(tables["constant"], B=step.B.min()).eval("action / N").iloc[0] * step.N
    inside = [
        select(rows.assign(margin=np.minimum(rows.action, whole - rows.action)), margin=(MUCH, np.inf))
        for rows, whole in ((gaussian, gaussian.calm), (step, calm))
    ]
    good, longest = gaussian.index[gaussian.off <= WELL], gaussian.iloc[-1]
    largest = max((1 + step[rise] / step.action).abs().max() for rise in RISES)
    yield Claim(
        claim="Where S and S0 − S are both large, the action agrees well with −ln ΔP0 for both catastrophes",
        source="Sec. IV",
        figure="fig09",
        note=f"We read large as {MUCH} or more, and well as within {WELL:.0%}. The Gaussian catastrophe is "
        f"within that from T = {good.min():g} to {good.max():g}, and off by {longest.off:.0%} at T = "
        f"{longest.name:g}, where S is only {longest.action:.1f}. The step is off by at most {largest:.0%} "
        f"from T = {step['T'].min():g} to {step['T'].max():g}.",
        reference="by the instanton",
        **worst(
            np.concatenate([inside[0].action, *(inside[1].action for _ in RISES)]),
            -np.concatenate([inside[0].ln_increase, *(inside[1][rise] for rise in RISES)]),
            rtol=WELL,
        ),
    )


def best_agreement(tables: Tables) -> Claims:
    rows = _gaussian(tables)
    if len(rows) < 3 or max((rows.calm - rows.action).min(), rows.action.min()) > EXTREME * rows.calm.max():
        raise NotCovered("durations from very short to very long")
    best = rows.loc[rows.off.idxmin()]
    found = (f"{row.off:.1%} at T = {row.name:g}" for row in (rows.iloc[0], best, rows.iloc[-1]))
    yield Claim(
        claim="For the Gaussian catastrophe the agreement is best where S and S0 − S are both large, and "
        "worsens steadily towards shorter and longer T",
        source="Sec. IV",
        figure="fig09",
        note=f"The action is off by {', '.join(found)}. At the best of these, S = {best.action:.0f} and "
        f"S0 − S = {best.calm - best.action:.0f}; we read large as {MUCH} or more.",
        **always([_falls_then_rises(rows.off), MUCH <= best.action <= best.calm - MUCH]),
    )


def best_agreement_for_a_step(tables: Tables) -> Claims:
    for needed in (0, VALID[0]), PEAK, (VALID[1], np.inf):
        select(tables["step"], T=needed)
    off = pd.concat([_deviations(tables, "action_weak", rise) for rise in RISES], axis=1)
    best, full = off.idxmin(), _deviations(tables, "action", RISES[0])
    yield Claim(
        claim="For the step, Eq. 44 agrees best at a T inside Eq. 49, and steadily worse on either side",
        source="Sec. IV",
        figure="fig10",
        note=f"At both sizes and both waits it is best between T = {best.min():g} and {best.max():g}. The "
        "paper links the loss at long T to S becoming small. We find it in Eq. 44 alone: at T = "
        f"{full.index[-1]:g} the full action, Eq. 37, is off by only {_percentages(full.iloc[-1])}.",
        **always([*off.apply(_falls_then_rises), *best.between(*VALID)]),
    )


def agreement_for_a_step(tables: Tables) -> Claims:
    off = [
        _deviations(tables, action, rise, T=VALID) for action in ("action", "action_weak") for rise in RISES
    ]
    larger, smaller = (pd.concat(off)[size] for size in DEVIATIONS)
    yield Claim(
        claim="The theory agrees better with the master equation at the larger S0",
        source="Fig. 10",
        figure="fig10",
        note=f"At each T from {larger.index.min():g} to {larger.index.max():g} and both waits, for Eq. 44 "
        "and for the numerical instanton. At the shorter wait the latter is off by at most "
        f"{_percentages(off[0].max())} at N = 14,400 and 10,800.",
        **always(larger.to_numpy() < smaller.to_numpy()),
    )


def deviations(tables: Tables) -> Claims:
    """The caption's "at the maximum" is read in the paper's favour, as the peak of the plotted ratio."""
    wait = select(tables["step"], T=PEAK).wait.iloc[0]

    def least(action: str, rise: str = RISES[0]) -> list[float]:
        off = _deviations(tables, action, rise)
        return [-peak(np.log(off.index), -off[size])[1] for size in off]

    text, steady = least("action_weak"), least("action_steady")
    yield Claim(
        claim="At B = 1.08, Eq. 44 with the S0 of Eq. 17 agrees well with the master equation",
        source="Fig. 10",
        figure="fig10",
        note=f"Even at its best T it is off by {_percentages(text)} at N = 14,400 and 10,800. After full "
        f"recovery that is {_percentages(least('action_weak', RISES[1]))}; we read well as within "
        f"{WELL:.0%}. Eq. 17 is the limit B → 1, and B = 1.08 is not near enough: with S0 from Eq. 16 the "
        f"deviations are {_percentages(least('action_mixed'))}, and with S0 = n_s²/2N, the same to leading "
        f"order, {_percentages(steady)}. The paper may well have plotted the last.",
        reference="for perfect agreement",
        **worst(0, text, atol=WELL),
    )
    yield Claim(
        claim="The caption's deviations of 2.8% and 4.4% depend on two choices that the paper does not state",
        source="Fig. 10",
        figure="fig10",
        note=f"With S0 = n_s²/2N, and the risk read {wait:g} relaxation times after the step, the ratio's "
        f"peak is {_percentages(steady, 2)} short of one. After full recovery it is "
        f"{_percentages(least('action_steady', RISES[1]), 2)}. We chose the form of S0 and the default wait "
        "to fit the caption, so agreement suggests how the figure was made but is no test of it.",
        reference="stated",
        **remark(DEVIATIONS[14400], steady[0]),
    )


CHECKS: list[Check] = [
    decay_after_a_catastrophe,
    lifetime,
    large_sizes,
    growth_with_size,
    good_agreement,
    best_agreement,
    best_agreement_for_a_step,
    agreement_for_a_step,
    deviations,
    risk_after_a_lasting_change,
]
