"""The paper's quantitative statements, each checked against the result tables."""

import numpy as np
import pandas as pd

from fadeout.workflow.claims.claim import (
    CLOSELY,
    MUCH,
    ORDER_ONE,
    ROUGHLY,
    WELL,
    Check,
    Claim,
    Claims,
    NotCovered,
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
# The simulations of Fig. 5 are fitted with a straight line up to this eta, the lower half of its axis.
STRAIGHT = 0.1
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


def maxima(tables: Tables) -> Claims:
    rows = tables["curves"].drop_duplicates("m")
    m = rows.m.astype(float)
    yield Claim(
        claim="x^(m−1)(1 − x) is greatest at x = (m − 1)/m, where it is (m − 1)^(m−1)/m^m",
        source="Fig. 2",
        figure="fig02",
        note=f"The numerical maxima for m = {rows.m.min()} to {rows.m.max()}; the worst is shown.",
        **worst([(m - 1) / m, (m - 1) ** (m - 1) / m**m], [rows.x_max, rows.y_max], atol=BISECTION),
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


def branches_near_the_fold(tables: Tables) -> Claims:
    rows = tables["branches"]
    rows = select(rows[rows.x > 0], m=(2, 3), eta=(0, SMALL_ETA))
    pairs = rows.groupby(["m", "eta", "lambda"]).x.agg(np.ptp).reset_index()
    rate, eta = pairs["lambda"], pairs.eta
    yield Claim(
        claim="Near the threshold the two endemic states are 2 √(η/(λ λc)) apart",
        source="before Eq. 19",
        figure="fig01",
        note=f"Newton's method for the paper's m = 2 and 3, at η ≤ {SMALL_ETA}. For a larger m the distance "
        "has a further factor, √(2/((m − 1) x_m^(m−3))), which is one for these two.",
        **leading_order(2 * np.sqrt(eta / (rate * (rate - eta))), pairs.x, eta, "η"),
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


def _beside_the_action(tables: Tables, name: str, section: str) -> pd.DataFrame:
    """A table of mean times, with the barrier N S and the relative deviation of ln⟨T⟩/N from S."""
    wkb = tables[f"{section}_wkb"][["m", "eta", "action", "ln_prefactor", "power"]]
    rows = tables[name].merge(wkb, on=["m", "eta"]).sort_values(["m", "N", "eta"])
    return rows.assign(barrier=rows.N * rows.action, off=(rows.exponent / rows.action - 1).abs())


def _by_order(values: pd.Series, form: str) -> str:
    return f"{', '.join(f'{value:{form}}' for value in values)} for m = {', '.join(map(str, values.index))}"


def large_sizes(tables: Tables) -> Claims:
    rows = _beside_the_action(tables, "times_large", "times")
    # N is large enough if a prefactor whose logarithm is of order one cannot spoil the agreement.
    if ORDER_ONE / rows.barrier.min() > CLOSELY:
        raise NotCovered("a larger `large_N`")
    yield Claim(
        claim="For large N, ln⟨T⟩/N is in excellent agreement with the action at every λ",
        source="Fig. 4",
        figure="fig04",
        central=True,
        note=f"The master equation at N = {rows.N.max():,}, for each m and η from {rows.eta.min():g} to "
        f"{rows.eta.max():g}; the worst point is shown. We read excellent as within {CLOSELY:.0%}.",
        reference="by the instanton",
        **worst(rows.action, rows.exponent, rtol=CLOSELY),
    )
    rows = _beside_the_action(tables, "times_exact", "times")
    rows = select(rows, N=rows.N.max())
    orders, farthest = rows.groupby("m"), rows.loc[rows.off.idxmax()]
    on_the_axis = (rows.off * rows.action / orders.action.transform("max")).max()
    yield Claim(
        claim="The N that counts as large grows as λ nears the threshold",
        source="Fig. 4",
        figure="fig04",
        note=f"At N = {rows.N.max():,}, the largest of our Fig. 4, the exact ln⟨T⟩/N is off by "
        f"{_by_order(orders.off.first(), '.0%')} at η = {rows.eta.min():g}. That is hard to see on a linear "
        f"axis, where no gap exceeds {on_the_axis:.0%} of the largest action. We could not see which N the "
        "paper used.",
        reference="by the instanton",
        **remark(farthest.action, farthest.exponent),
    )


def small_sizes(tables: Tables) -> Claims:
    rows = _beside_the_action(tables, "times_exact", "times")
    small = select(rows, N=rows.N.min())
    low, high = select(small, barrier=(0, 1)), select(small, barrier=(MUCH, np.inf))
    yield Claim(
        claim="At small N the action fails at small λ, where N S is not large, but holds at large λ",
        source="Fig. 4",
        figure="fig04",
        note=f"At N = {small.N.min()} the exact ln⟨T⟩/N is off by at least {low.off.min():.0%} where "
        f"N S ≤ 1, and by at most {high.off.max():.1%} where N S ≥ {MUCH}, which happens for m = "
        f"{', '.join(map(str, high.m.unique()))}. We read fails as beyond {ROUGHLY:.0%}, and holds as within "
        f"{CLOSELY:.0%}.",
        **always([*(low.off > ROUGHLY), *(high.off < CLOSELY)]),
    )
    rows = select(rows, barrier=(MUCH, np.inf))
    prefactor = -rows.ln_prefactor - rows.power * np.log(rows.N)
    yield Claim(
        claim="The gap between ln⟨T⟩ and N S comes from the prefactor that the theory leaves out",
        source="Sec. VI",
        figure="fig04",
        note=f"The exact ln⟨T⟩ − N S against the logarithm of the WKB prefactor, at the {len(rows)} points "
        f"of Fig. 4 with N S ≥ {MUCH}; the worst is shown.",
        reference="by the instanton",
        **leading_order(prefactor, rows.ln_mean_time - rows.barrier, 1 / rows.barrier, "1/(N S)", unit=1),
    )


def simulated_exponents(tables: Tables) -> Claims:
    for m, rows in select(_beside_the_action(tables, "scaling_ffs", "scaling"), eta=(0, STRAIGHT)).groupby(
        "m"
    ):
        if len(rows) < 2:
            raise NotCovered("at least 2 points to fit")
        # The least-squares slope is this weighted sum of the logarithms.
        centred = np.log(rows.eta) - np.log(rows.eta).mean()
        weights = centred / (centred**2).sum()
        slope = weights @ np.log(rows.exponent)
        se = float(np.linalg.norm(weights * rows.ln_mean_time_se / rows.ln_mean_time))
        power = 2 if m == 1 else 1.5
        yield Claim(
            claim=f"For m = {m} the simulations bear out the power {'2' if m == 1 else '3/2'}",
            source="Fig. 5",
            figure="fig05",
            note=f"The slope through the {len(rows)} FFS points at η ≤ {STRAIGHT}, with {WELL:.0%} and "
            f"{SIGMAS} standard errors allowed. At our sizes, where N S ≥ {rows.barrier.min():.0f}, the "
            f"prefactor puts the points up to {rows.off.max():.0%} above the action.",
            reference="stated",
            se=se,
            **worst(power, slope, atol=SIGMAS * se, rtol=WELL),
        )


CHECKS: list[Check] = [
    thresholds,
    maxima,
    branches,
    branches_near_the_fold,
    optimal_paths,
    actions,
    exponents,
    coefficients,
    sampling,
    large_sizes,
    small_sizes,
    simulated_exponents,
]
