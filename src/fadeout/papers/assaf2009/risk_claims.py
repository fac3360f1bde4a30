"""The paper's statements on the master equation, and on how well the action agrees with it."""

import numpy as np
import pandas as pd

from fadeout.workflow.claims.claim import (
    CLOSELY,
    ORDER_ONE,
    Check,
    Claim,
    Claims,
    Evidence,
    NotCovered,
    Tables,
    always,
    fit,
    leading_order,
    printed,
    remark,
    select,
    worst,
)

# A disturbance is forgotten after this many relaxation times, and a Gaussian is over after this many T.
SETTLED, REACH = 10, 3
# The two sizes of Fig. 10, with the deviation that its caption gives for each, and that figure's last digit.
DEVIATIONS, LAST_DIGIT = {14400: 0.028, 10800: 0.044}, 0.001
# Eq. 44 with each S0 that the authors may have used.
LIMITS = ["action_weak", "action_mixed", "action_steady"]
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
        claim="The paper's τ ≈ 6.2 × 10¹³ is read off a slope, and only its logarithm is used",
        source="Fig. 7",
        figure="fig07",
        note=f"Our slope gives {tau / 1e13:.2f} × 10¹³, and first passage, which takes no time steps, "
        f"{np.exp(exact.ln_tau.iloc[0]) / 1e13:.2f} × 10¹³. The formula for large N, "
        f"√(2πB/N) exp(S0)/(B − 1)², gives {large / 1e13:.2f} × 10¹³.",
        reference="stated",
        **remark(6.2e13, tau),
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


def risk_after_a_lasting_change(tables: Tables) -> Claims:
    for later, rows in select(tables["shift"], case="shift").groupby("B2"):
        side = "lower" if later < rows.B.max() else "higher"
        yield Claim(
            claim=f"The action also gives the rise in the risk if B ends {side} than it began",
            source="Sec. V",
            figure="fig11",
            **_large_size_limit(rows),
        )


def best_agreement(tables: Tables) -> Claims:
    rows = select(tables["gaussian"], case="gaussian").set_index("T").sort_index()
    calm = select(tables["constant"], case="upper").action.iloc[0]
    if len(rows) < 3 or max(calm - rows.action.max(), rows.action.min()) > EXTREME * calm:
        raise NotCovered("durations from very short to very long")
    ratio = -rows.ln_increase / rows.action
    first, best, last = ratio.index[0], (ratio - 1).abs().idxmin(), ratio.index[-1]
    yield Claim(
        claim="For the Gaussian catastrophe the action is nearest to −ln ΔP0 at intermediate T",
        source="Sec. IV",
        figure="fig09",
        note=f"Their ratio is {', '.join(f'{ratio[T]:.3f} at T = {T:g}' for T in (first, best, last))}.",
        **always([first < best < last]),
    )


def best_agreement_for_a_step(tables: Tables) -> Claims:
    rows = select(tables["step"], case="step")
    for needed in (0, VALID[0]), PEAK, (VALID[1], np.inf):
        select(rows, T=needed)
    ratios = rows.assign(ratio=-rows.ln_rise / rows.action_weak).pivot(index="T", columns="N", values="ratio")
    first, best, last = ratios.index[0], (ratios - 1).abs().idxmin(), ratios.index[-1]
    yield Claim(
        claim="For the step, too, Eq. 44 is nearest to −ln ΔP0 at intermediate T",
        source="Sec. IV",
        figure="fig10",
        note=f"From T = {first:g} to {last:g} it is nearest at "
        f"{' and '.join(f'T = {T:g} for N = {size:,}' for size, T in best.items())}.",
        **always(best.between(first, last, inclusive="neither")),
    )


def range_of_validity(tables: Tables) -> Claims:
    factors, found = [], []
    for size, rows in select(tables["step"], case="step").sort_values("T").groupby("N"):
        # S0 is proportional to N.
        calm = select(tables["constant"], B=rows.B.iloc[0]).eval("action / N").iloc[0] * size
        drop = calm - rows.action
        if max(drop.min(), rows.action.min()) > 1:
            raise NotCovered("durations beyond both ends of Eq. 49")
        short, long = np.interp(1, drop, rows["T"]), np.interp(0, -np.log(rows.action), rows["T"])
        factors += [short * calm, long / np.log(calm)]
        found.append(f"{factors[-2]:.2f}/S0 and {factors[-1]:.2f} ln S0 at N = {size:,}")
    yield Claim(
        claim="S and S0 − S are both large for T between about 1/S0 and ln S0",
        source="Eq. 49",
        figure="fig10",
        note=f"By the numerical instanton they fall to 1 at T = {', and '.join(found)}. The factors must be "
        "of order one.",
        **always(np.abs(np.log(factors)) < np.log(ORDER_ONE)),
    )


def _deviations(tables: Tables, size: int) -> pd.DataFrame:
    """How far the ratio of Fig. 10 is from 1, by duration, for each action."""
    rows = select(tables["step"], N=size, B=1.08, T=VALID).set_index("T")
    actions = rows[["action", "action_formula", *LIMITS]]
    return (actions.rdiv(rows.ln_rise, axis=0) + 1).abs()


def agreement_for_a_step(tables: Tables) -> Claims:
    larger, smaller = (_deviations(tables, size) for size in DEVIATIONS)
    yield Claim(
        claim="The theory agrees better with the master equation at the larger S0",
        source="Fig. 10",
        figure="fig10",
        note=f"At each T from {larger.index.min():g} to {larger.index.max():g}, for Eq. 44 and for the "
        f"numerical instanton. The latter is off by at most {larger.action.max():.1%} at N = 14,400 and "
        f"{smaller.action.max():.1%} at N = 10,800.",
        **always((larger < smaller)[["action", "action_weak"]]),
    )


def deviations(tables: Tables) -> Claims:
    """The claim stands if any reading of it holds, and the ratio's peak is the most lenient one."""
    select(tables["step"], T=PEAK)
    off = [_deviations(tables, size) for size in DEVIATIONS]

    def both(column: str, reading: str) -> str:
        return " and ".join(f"{rows[column].agg(reading):.1%}" for rows in off)

    yield Claim(
        claim="At the maximum, Eq. 44 is within 2.8% of the master equation at N = 14,400, "
        "and within 4.4% at N = 10,800",
        source="Fig. 10",
        figure="fig10",
        note="A near miss, if the maximum is the peak of the plotted ratio and S0 is n_s²/2N, which is "
        f"Eq. 17 to the same order: we then find {both('action_steady', 'min')}. With S0 from Eq. 16 the "
        f"peak gives {both('action_mixed', 'min')}, and with Eq. 17 as written {both('action_weak', 'min')}. "
        f"If it is the largest deviation for T from {off[0].index.min():g} to {off[0].index.max():g}, "
        f"inside Eq. 49, Eq. 17 gives {both('action_weak', 'max')}. The paper offers Eq. 44 only as the "
        "limit B → 1, and does not say how long after the step it reads the risk; we could not see its "
        f"range of T. Its full action, Eq. 37, is off by {both('action_formula', 'min')} at best and "
        f"{both('action_formula', 'max')} at worst.",
        **always(
            [
                rows[LIMITS].min(axis=None) <= stated + LAST_DIGIT / 2
                for rows, stated in zip(off, DEVIATIONS.values(), strict=True)
            ]
        ),
    )


CHECKS: list[Check] = [
    decay_after_a_catastrophe,
    lifetime,
    large_sizes,
    best_agreement,
    best_agreement_for_a_step,
    range_of_validity,
    agreement_for_a_step,
    deviations,
    risk_after_a_lasting_change,
]
