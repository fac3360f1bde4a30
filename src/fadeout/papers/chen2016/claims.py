"""The paper's quantitative statements, each checked against the result tables."""

import numpy as np
import pandas as pd

from fadeout.papers.chen2016.formulas import action, critical_rate, weak_action
from fadeout.workflow.claim import Check, Claim, Claims, Tables, always, exponent, select, worst


def thresholds(tables: Tables) -> Claims:
    for row in tables["thresholds"].itertuples():
        yield Claim(
            claim=f"For m = {row.m} the endemic state appears at λ = {row.lambda_c_formula:g}",
            source="Eq. 2" if row.m > 1 else "Sec. III",
            figure="fig01",
            note="Bisection on whether the mean field has a stable endemic point.",
            **worst(row.lambda_c_formula, row.lambda_c, atol=1e-4),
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
            **worst(endemic.x_formula, endemic.x, atol=1e-8),
        )
    empty = select(rows, x=0)
    yield Claim(
        claim="The empty state is stable at every λ for m ≥ 2, but only below the threshold for m = 1",
        source="Fig. 1",
        figure="fig01",
        note="From its eigenvalue.",
        **always(empty.stable == ((empty.m > 1) | (empty.eta < 0))),
    )


def maxima(tables: Tables) -> Claims:
    rows = tables["curves"].drop_duplicates("m")
    yield Claim(
        claim="x^(m−1)(1 − x) peaks at x = (m − 1)/m, with the height 1/λc",
        source="Fig. 2",
        figure="fig02",
        note="Numerical maxima; the worst coordinate is shown.",
        **worst([(1 - 1 / m, 1 / critical_rate(m)) for m in rows.m], rows[["x_max", "y_max"]], atol=1e-6),
    )


def optimal_paths(tables: Tables) -> Claims:
    paths = select(tables["paths"], curve="activation")
    end = select(paths, m=1).iloc[-1]
    yield Claim(
        claim="For m = 1 the path ends at the momentum −ln λ",
        source="Fig. 3",
        figure="fig03",
        note="The last point of the numerical instanton, whose tail is cut just short of B.",
        **worst(-np.log(end["lambda"]), end.p, atol=1e-3),
    )
    yield Claim(
        claim="The optimal path lies on the line λ x^(m−1)(1 − x) = exp(−p)",
        source="Eq. 14",
        figure="fig03",
        note="Every point of the numerical instantons for m = 1, 2 and 3; the worst is shown.",
        **worst(paths["lambda"] * paths.x ** (paths.m - 1) * (1 - paths.x), np.exp(-paths.p), atol=1e-4),
    )


def actions(tables: Tables) -> Claims:
    for m, rows in pd.concat([tables["times_wkb"], tables["scaling_wkb"]]).groupby("m"):
        yield Claim(
            claim=f"The closed form of the action for m = {m}",
            source="Eq. 15" if m == 1 else "Eqs. 16, 17",
            figure="fig04",
            note=f"Against the numerical instanton at {len(rows)} values of λ; the worst is shown.",
            **worst(rows.action_formula, rows.action, rtol=1e-4),
        )


def exponents(tables: Tables) -> Claims:
    for m, rows in select(tables["scaling_wkb"], eta=(0, 0.05)).groupby("m"):
        yield Claim(
            claim=f"For m = {m} the action grows as η to the power {'2' if m == 1 else '3/2'}",
            source="Eq. 18" if m == 1 else "Eq. 19",
            figure="fig05",
            note="A fit to the numerical actions at η ≤ 0.05, with a correction of order η.",
            **worst(2 if m == 1 else 1.5, exponent(rows.eta, rows.action), atol=0.01),
        )


def asymptotes(tables: Tables) -> Claims:
    for m, rows in select(tables["scaling_wkb"], eta=(0, 0.05)).groupby("m"):
        row = rows.loc[rows.eta.idxmin()]
        note = f"The numerical instanton at η = {row.eta:g}; the next order is of relative size η."
        if m > 1:
            note += (
                f" The formula is {row.action_weak / row.action:.3f} of the instanton's action, and "
                f"{weak_action(m, row['lambda']) / action(m, row['lambda']):.3f} of the paper's own Eq. 16. "
                "It takes the area under a parabola for a triangle's, which is 3/4 of it."
            )
        yield Claim(
            claim=f"The action near the threshold for m = {m}, with its coefficient",
            source="Eq. 18" if m == 1 else "Eq. 19",
            figure="fig05",
            note=note,
            **worst(row.action_weak, row.action, rtol=row.eta),
        )


def sampling(tables: Tables) -> Claims:
    for name, figure in {"times": "fig04", "scaling": "fig05"}.items():
        rows = tables[f"{name}_ffs"].merge(
            tables[f"{name}_exact"], on=["m", "N", "eta"], suffixes=("", "_exact")
        )
        scores = (rows.ln_mean_time - rows.ln_mean_time_exact) / rows.ln_mean_time_se
        se = (2 * len(rows)) ** -0.5
        yield Claim(
            claim="Forward flux sampling gives the mean time to extinction",
            source=f"Eq. 20, Fig. {figure[-1]}",
            figure=figure,
            note=f"The root mean square of (FFS − exact)/(standard error) over {len(rows)} points, which is "
            "1 for an unbiased method with honest errors; we allow four standard errors. "
            f"{(scores.abs() < 2).mean():.0%} of the points lie within 2σ.",
            se=se,
            **worst(1, np.sqrt((scores**2).mean()), atol=4 * se),
        )


def large_sizes(tables: Tables) -> Claims:
    rows = tables["times_exact"].merge(tables["times_wkb"], on=["m", "eta"]).sort_values("N")
    rows["gap"] = (rows.exponent - rows.action).abs()
    gaps = rows.groupby(["m", "N"]).gap.max()
    yield Claim(
        claim="ln⟨T⟩/N comes closer to the action as N grows",
        source="Fig. 4",
        figure="fig04",
        note="The largest gap over η between the exact result and the instanton, from each N to the next.",
        **always(gaps.groupby("m").diff().dropna() < 0),
    )


CHECKS: list[Check] = [
    thresholds,
    branches,
    maxima,
    optimal_paths,
    actions,
    exponents,
    asymptotes,
    sampling,
    large_sizes,
]
