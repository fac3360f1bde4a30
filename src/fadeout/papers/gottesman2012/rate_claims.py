"""The paper's statements on the rates r21, r31 and r32, and so on which species dies out first."""

import numpy as np
import pandas as pd

from fadeout.papers.gottesman2012 import formulas
from fadeout.papers.gottesman2012.rates import side_by_side
from fadeout.workflow.claims.claim import (
    CLOSELY,
    MUCH,
    Check,
    Claim,
    Claims,
    NotCovered,
    Tables,
    always,
    leading_order,
    select,
    worst,
)

# Predation is strong from the delta of Fig. 8 on, the paper's example of two actions that are very close.
STRONG = 0.625


def exponential_rates(tables: Tables) -> Claims:
    cases = tables["rates_wkb"].set_index(["a", "b", "Gamma"])
    for index in "31", "32":
        found = []
        for case, every in side_by_side(tables["rates_exact"]).groupby(["a", "b", "Gamma"]):
            rows, action = every.tail(3), cases.loc[case, f"S{index}"]
            if len(rows) == 3 and rows.N.max() * action >= MUCH:
                terms = np.column_stack([rows.N, np.log(rows.N), np.ones(3)])
                slope = np.linalg.solve(terms, -rows[f"ln_r{index}"])[0]
                found.append((action, slope, f"a = {case[0]:g} and Γ = {case[2]:g} up to N = {rows.N.max()}"))
        if not found:
            raise NotCovered(f"three sizes, the largest with N S{index} of {MUCH} or more")
        actions, slopes, places = zip(*found, strict=True)
        yield Claim(
            claim=f"r{index} ∼ exp(−N S{index})",
            source="Eq. 29",
            figure="extra_rates",
            central=True,
            note="S in the form C N^k exp(−N S), through the exact rates at the three largest sizes, for "
            f"{', and for '.join(places)}. We ask for {CLOSELY:.0%}, and show the worst case.",
            reference="by the instanton",
            **worst(actions, slopes, rtol=CLOSELY),
        )


def _across_fig_7(tables: Tables) -> pd.DataFrame:
    """The exact rates, with the actions at the same point."""
    keys = ["a", "b", "Gamma"]
    actions = tables["actions"][[*keys, "delta", "S31", "S32", "S21_formula"]]
    rows = side_by_side(tables["routes"]).merge(actions, on=keys)
    if rows.empty:
        raise NotCovered("values of a and delta that `routes` and `actions` share")
    return rows.assign(gap=rows.S31 - rows.S32, ln_odds=rows.ln_r32 - rows.ln_r31)


def odds_of_the_routes(tables: Tables) -> Claims:
    rows = _across_fig_7(tables)
    least, most = rows.N.min(), rows.N.max()
    small, large = (select(rows, N=size).set_index(["a", "delta"]) for size in (least, most))
    yield Claim(
        claim="The odds r32/r31 that the predators die out first grow with N as exp(N (S31 − S32))",
        source="Eqs. 29 and 34",
        figure="fig07",
        central=True,
        note=f"The growth of the exact ln(r32/r31) from N = {least} to {most}, at {len(small)} points of "
        f"Fig. 7 from δ = {rows.delta.min():g} to {rows.delta.max():g}; the worst is shown. We allow the "
        "ratio of the prefactors to go as N or 1/N. Where the two actions meet, the odds stop growing.",
        reference="by the instantons",
        **worst((most - least) * small.gap, large.ln_odds - small.ln_odds, atol=np.log(most / least)),
    )


def order_of_the_rates(tables: Tables) -> Claims:
    """The paper's condition is that N amplifies the differences of the actions."""
    every = _across_fig_7(tables)
    every["amplified"] = every.N * np.minimum(every.gap, every.S21_formula - every.S31)
    rows, row = select(every, amplified=(np.log(MUCH), np.inf)), tables["bottlenecks"].iloc[0]
    ln_r21 = [formulas.ln_r21(r.a, r.b, r.N) for r in rows.itertuples()]
    ratios = np.exp([rows.ln_r31 - ln_r21, rows.ln_odds])
    yield Claim(
        claim="Where N amplifies the differences between the three actions, r21 ≪ r31 ≪ r32",
        source="Eq. 34",
        figure="extra_rates",
        note=f"Of our {len(every)} points across Fig. 7, at N ≤ {every.N.max()}, {len(rows)} have "
        f"exp(N ΔS) ≥ {MUCH} for both differences; they reach δ = {rows.delta.max():g}. There the exact "
        f"r32/r31 is at least {ratios[1].min():.0f}, and r31/r21 at least {ratios[0].min():.0f}, with r21 "
        f"from Eq. 22. We read ≪ as a factor of {MUCH} or more.",
        **always(ratios > MUCH),
    )
    if not MUCH * row.r31 < row.r32:
        raise NotCovered("`bottlenecks` at a point where r31 is much less than r32")
    small = max(row.r31 / row.r32, row.r21 / row.r32, row.t_r * row.r32)
    yield Claim(
        claim="Then τ_F ≃ 1/r32 and τ_RF ≃ 1/r21",
        source="after Eq. 34",
        figure="extra_rates",
        note="Exact first passage against the exit rates of quasi-stationary distributions, at "
        f"a = {row.a:g}, Γ = {row.Gamma:g} and N = {row.N:g}.",
        **leading_order([1 / row.r32, 1 / row.r21], [row.tau_F, row.tau_RF], small, "r31/r32 or t_r r32"),
    )


def comparable_rates(tables: Tables) -> Claims:
    rows = side_by_side(pd.concat([tables["routes"], tables["rates_exact"]]))
    rows["delta"] = [1 - r.Gamma / formulas.gamma_star(r.a, r.b) for r in rows.itertuples()]
    rows = select(rows, delta=(STRONG, 1))
    ratio = np.exp(rows.ln_r31 - rows.ln_r32)
    holds = ratio.between(1 / MUCH, MUCH)
    spans = ratio.groupby([rows.a, rows.delta]).agg(["min", "max"])
    listed = "; ".join(
        f"{span['min']:.1f} to {span['max']:.1f} at a = {a:g}, δ = {delta:.2g}"
        for (a, delta), span in spans.iterrows()
    )
    far = rows.loc[np.log(ratio).abs().idxmax()]
    finding = (
        f"Holds in part: r31/r32 reaches {ratio[far.name]:.3g} at a = {far.a:g} and δ = {far.delta:.2g}. "
    )
    yield Claim(
        claim="Under strong predation, and at an N that is not too large, r31 and r32 are comparable",
        source="Sec. III C 3",
        figure="extra_rates",
        note=f"{finding if 0 < holds.mean() < 1 else ''}For N from {rows.N.min()} to "
        f"{rows.N.max()} the exact r31/r32 is {listed}. We read strong as δ ≥ {STRONG}, the value in "
        f"Fig. 8, and comparable as within a factor of {MUCH}. The paper works to exponential accuracy, "
        "and no exponential factor parts the two rates at these sizes.",
        **always(holds),
    )


CHECKS: list[Check] = [exponential_rates, odds_of_the_routes, order_of_the_rates, comparable_rates]
