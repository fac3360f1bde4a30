"""The paper's quantitative statements, each checked against the result tables."""

import numpy as np
import pandas as pd

from fadeout.workflow.claims.claim import (
    Check,
    Claim,
    Claims,
    Tables,
    always,
    exponent,
    leading_order,
    remark,
    select,
    worst,
)

# The accuracy of a fixed point by Newton's method, of a threshold by bisection, of a numerical instanton,
# and of its end, which is cut just short of a fixed point.
NEWTON, BISECTION, INSTANTON, TAIL = 1e-8, 1e-4, 1e-4, 1e-3
# Up to this eta, a fit with one correction finds the exponent to within EXPONENT.
SMALL_ETA, EXPONENT = 0.05, 0.01
# An honest sampler strays by more than this many standard errors once in 16,000 runs.
SIGMAS = 4


def thresholds(tables: Tables) -> Claims:
    for row in tables["thresholds"].itertuples():
        yield Claim(
            claim=f"For m = {row.m} the endemic state appears at λ = {row.lambda_c_formula:g}",
            source="Eq. 2" if row.m > 1 else "Sec. III",
            figure="fig01",
            note="Bisection on whether the mean field has a stable endemic point.",
            reference="stated",
            **worst(row.lambda_c_formula, row.lambda_c, atol=BISECTION),
        )


def branches(tables: Tables) -> Claims:
    rows = tables["branches"]
    for m, source in {1: "Sec. III", 2: "Eq. 3", 3: "Eq. 4"}.items():
        endemic = select(rows[rows.x > 0], m=m)
        yield Claim(
            claim=f"The endemic fixed points for m = {m}, and which of them is stable",
            source=source,
            figure="fig01",
            note="Newton's method at every λ of the grid; the worst point is shown.",
            **worst(endemic.x_formula, endemic.x, atol=NEWTON),
        )
    empty = select(rows, x=0)
    yield Claim(
        claim="The empty state is stable at every λ for m ≥ 2, but only below the threshold for m = 1",
        source="Fig. 1",
        figure="fig01",
        note="From its eigenvalue.",
        **always(empty.stable == ((empty.m > 1) | (empty.eta < 0))),
    )


def optimal_paths(tables: Tables) -> Claims:
    paths = select(tables["paths"], curve="activation")
    end = select(paths, m=1).iloc[-1]
    yield Claim(
        claim="For m = 1 the path ends at the momentum −ln λ",
        source="Fig. 3",
        figure="fig03",
        note="The last point of the numerical instanton, whose tail is cut just short of B.",
        **worst(-np.log(end["lambda"]), end.p, atol=TAIL),
    )
    yield Claim(
        claim="The optimal path lies on the line λ x^(m−1)(1 − x) = exp(−p)",
        source="Eq. 14",
        figure="fig03",
        note="Every point of the numerical instantons for m = 1, 2 and 3; the worst is shown.",
        **worst(paths["lambda"] * paths.x ** (paths.m - 1) * (1 - paths.x), np.exp(-paths.p), atol=INSTANTON),
    )


def actions(tables: Tables) -> Claims:
    for m, rows in pd.concat([tables["times_wkb"], tables["scaling_wkb"]]).groupby("m"):
        yield Claim(
            claim=f"The closed form of the action for m = {m}",
            source="Eq. 15" if m == 1 else "Eqs. 16, 17",
            figure="fig04",
            note=f"Against the numerical instanton at {len(rows)} values of λ; the worst is shown.",
            **worst(rows.action_formula, rows.action, rtol=INSTANTON),
        )


def exponents(tables: Tables) -> Claims:
    for m, rows in select(tables["scaling_wkb"], eta=(0, SMALL_ETA)).groupby("m"):
        yield Claim(
            claim=f"For m = {m} the action grows as η to the power {'2' if m == 1 else '3/2'}",
            source="Eq. 18" if m == 1 else "Eq. 19",
            figure="fig05",
            central=True,
            note=f"A fit to the numerical actions at η ≤ {SMALL_ETA}, with a correction of order η.",
            reference="stated",
            **worst(2 if m == 1 else 1.5, exponent(rows.eta, rows.action), atol=EXPONENT),
        )


def coefficients(tables: Tables) -> Claims:
    rows = select(tables["scaling_wkb"], eta=(0, SMALL_ETA))
    eta = rows.eta.min()
    one, two, three = (select(rows, eta=eta, m=m).iloc[0] for m in (1, 2, 3))
    yield Claim(
        claim="For m = 1 the action near the threshold is ((λ − 1)/λ)²/2",
        source="Eq. 18",
        figure="fig05",
        note=f"The numerical instanton at η = {eta:g}.",
        **leading_order(one.action_weak, one.action, eta, "η"),
    )
    yield Claim(
        claim="Eq. 19 is offered for its exponent, and its coefficient is an estimate",
        source="Eq. 19",
        figure="fig05",
        note="The paper announces that it takes the path for two straight lines through D. At "
        f"η = {eta:g} the result is {two.action_weak / two.action:.3f} (m = 2) and "
        f"{three.action_weak / three.action:.3f} (m = 3) of the instanton's action; a triangle has 3/4 of "
        "a parabola's area. For a value, use Eq. 16.",
        **remark(two.action_weak, two.action),
    )


def sampling(tables: Tables) -> Claims:
    rows = pd.concat(
        tables[f"{name}_ffs"].merge(tables[f"{name}_exact"], on=["m", "N", "eta"], suffixes=("", "_exact"))
        for name in ("times", "scaling")
    ).drop_duplicates(["m", "N", "eta"])
    scores = (rows.ln_mean_time - rows.ln_mean_time_exact) / rows.ln_mean_time_se
    se = (2 * len(rows)) ** -0.5
    yield Claim(
        claim="Forward flux sampling gives the mean time to extinction",
        source="Eq. 20",
        figure="fig04",
        note=f"The root mean square of (FFS − exact)/(standard error) over the {len(rows)} points of Figs. 4 "
        f"and 5, with {SIGMAS} of its own standard errors allowed. {(scores.abs() < 2).mean():.0%} of the "
        "points lie within 2σ.",
        reference="for an unbiased sampler",
        se=se,
        **worst(1, np.sqrt((scores**2).mean()), atol=SIGMAS * se),
    )


def large_sizes(tables: Tables) -> Claims:
    rows = tables["times_exact"].merge(tables["times_wkb"], on=["m", "eta"]).sort_values(["N", "eta"])
    rows["gap"] = (rows.exponent - rows.action).abs()
    gaps = rows.groupby(["m", "N"]).gap.max()
    yield Claim(
        claim="ln⟨T⟩/N comes closer to the action as N grows",
        source="Fig. 4",
        figure="fig04",
        central=True,
        note="The largest gap over η between the exact result and the instanton, from each N to the next.",
        **always(gaps.groupby("m").diff().dropna() < 0),
    )
    small = select(rows, N=rows.N.min())
    off = (small.gap / small.action).groupby(small.m)
    yield Claim(
        claim="At small N the action does better at large λ than at small λ",
        source="Fig. 4",
        figure="fig04",
        note=f"At N = {small.N.min()} the exact ln⟨T⟩/N is off by at least {off.first().min():.0%} at "
        f"η = {small.eta.min():g}, and by at most {off.last().max():.0%} at η = {small.eta.max():g}.",
        **always((off.last() < off.first())[off.size() > 1]),
    )


CHECKS: list[Check] = [
    thresholds,
    branches,
    optimal_paths,
    actions,
    exponents,
    coefficients,
    sampling,
    large_sizes,
]
