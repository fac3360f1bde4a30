"""The paper's quantitative statements, each checked against the result tables."""

import numpy as np
import pandas as pd

from fadeout.papers.dykman2008 import formulas
from fadeout.workflow.claims.claim import (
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
    fit,
    leading_order,
    remark,
    select,
    worst,
)

# The accuracy of a fixed point of Hamilton's equations.
FIXED_POINT = 1e-6
# Up to this R0, a fit with one correction finds the exponent to within EXPONENT.
NEAR, EXPONENT = 1.05, 0.01
# The error of the asymptote for large pulses is about 2/sigma, so under 1% from here on.
LARGEST_SIGMA = 300


def end_of_the_path(tables: Tables) -> Claims:
    rows = tables["barriers"]
    yield Claim(
        claim="The optimal path ends at the momentum (0, −ln R0), not at zero",
        source="after Eq. 7",
        figure="fig01",
        note=f"The fixed point that each of {len(rows)} numerical instantons reaches; the worst is shown.",
        **worst([(0, -np.log(r0)) for r0 in rows.R0], rows[["p1_end", "p2_end"]], atol=FIXED_POINT),
    )


def slow_mode(tables: Tables) -> Claims:
    path = tables["slow_mode"]
    beta, mu = path.R0.iloc[0], path.mu.iloc[0]
    eta = beta - 1
    endemic = eta / beta
    # Each variable is in units of its own range, which for p1 is that of beta x2 p2/mu.
    x2, p2, p1 = path.x2 / endemic, path.p2 / endemic, path.p1 * 4 * mu / (beta * endemic**2)
    for claim, source, stated, computed in (
        (
            "the susceptibles follow the infected: x1 = 1 − x2 and p1 = β x2 p2/μ",
            "before Eq. 8",
            [x2, 4 * x2 * p2],
            [(1 - path.x1) / endemic, p1],
        ),
        (
            "the optimal path is p2 = x2 − η/β, with x2 = x2A/(1 + exp(η t))",
            "Eq. 9",
            [x2 - 1, 1 / (1 + np.exp(eta * path.time))],
            [p2, x2],
        ),
    ):
        yield Claim(
            claim=f"For η ≪ μ {claim}",
            source=source,
            figure="fig01",
            note=f"The worst point of the numerical instanton at R0 = {beta:g} and μ′ = {mu:g}, scaled to a "
            "range of one.",
            **leading_order(stated, computed, eta / mu, "η/μ", unit=1),
        )


def near_the_bifurcation(tables: Tables) -> Claims:
    barriers = tables["barriers"]
    rows = select(barriers, mu=barriers.mu.max(), R0=(1, NEAR))
    yield Claim(
        claim="The barrier grows as the square of R0 − 1, not as its power 3/2",
        source="Eq. 10",
        figure="fig01",
        central=True,
        note=f"A fit at R0 ≤ {NEAR} and μ′ = {rows.mu.max():g}, with a correction of order η.",
        reference="stated",
        **worst(2, exponent(rows.R0 - 1, rows.action), atol=EXPONENT),
    )
    rows = select(barriers.assign(eta_over_mu=(barriers.R0 - 1) / barriers.mu), eta_over_mu=(0, 1 / MUCH))
    small = rows.eta_over_mu, "η/μ"
    where = f"The numerical instanton at the {len(rows)} points with η/μ ≤ {1 / MUCH}; the worst is shown."
    yield Claim(
        claim="For η ≪ μ the barrier is (R0 − 1)²/(2 R0²)",
        source="Eq. 10",
        figure="fig01",
        note=where,
        **leading_order(rows.action_formula, rows.action, *small),
    )
    integrals = [formulas.susceptibility_integral(row.R0, row.mu) for row in rows.itertuples()]
    yield Claim(
        claim="Near the bifurcation ln A_av = ν η ḡ N/(β μ): the integral of χ is −η/(β μ)",
        source="after Eq. 15",
        figure="fig02",
        note=where,
        **leading_order(integrals, rows.chi_integral, *small),
    )


def far_from_the_bifurcation(tables: Tables) -> Claims:
    rows = tables["barriers"]
    select(rows, R0=(2, np.inf))
    off = (1 - rows.action / rows.action_formula).abs()
    largest, beyond = off.groupby(rows.mu).max(), rows[off > ROUGHLY]
    listed = ", ".join(f"{value:.1%} at μ′ = {mu:g}" for mu, value in largest.items())
    note = f"Up to R0 = {rows.R0.max():g}, the instanton's largest deviation from Eq. 10 is {listed}"
    if 0 < len(beyond) < len(rows):
        note = (
            f"Holds in part: at μ′ = {largest.idxmax():g} it is up to {largest.max():.0%} off. {note}. "
            f"We read reasonably as within {ROUGHLY:.0%}, which {len(beyond)} of {len(rows)} points miss, "
            f"between R0 = {beyond.R0.min():g} and {beyond.R0.max():g}"
        )
    yield Claim(
        claim="Eq. 10 stays reasonably close to the barrier even far from R0 = 1",
        source="Fig. 1",
        figure="fig01",
        note=f"{note}. The values of μ′ are ours: we could not see the paper's, which may be larger.",
        **worst(rows.action_formula, rows.action, rtol=ROUGHLY),
    )


def slow_turnover(tables: Tables) -> Claims:
    sizes = tables["sizes"]
    mu, r0 = sizes.mu.iloc[0], sizes.R0.iloc[0]
    row = select(tables["barriers"], mu=mu, R0=r0).iloc[0]
    # The mean time carries a prefactor 1/sqrt(N).
    slope = fit(sizes.N, sizes.ln_mean_time + np.log(sizes.N) / 2)[1]
    yield Claim(
        claim="The paper's condition η ≪ μ matters: with slow turnover, R0 near 1 is not enough for Eq. 10",
        source="before Eq. 8",
        figure="fig01",
        note=f"At R0 = {r0:g} and μ′ = {mu:g}, where η/μ = {(r0 - 1) / mu:.2g}, Eq. 10 gives "
        f"{row.action_formula:.5f}. The instanton gives {row.action:.5f}, and the slope of the exact "
        f"ln(T√N) between N = {sizes.N.min()} and {sizes.N.max()} gives {slope:.5f}.",
        **remark(row.action_formula, row.action),
    )


def dependence_on_turnover(tables: Tables) -> Claims:
    barriers = tables["barriers"]
    spread = barriers.groupby("R0").action.agg(np.ptp)
    yield Claim(
        claim="The barrier depends more on μ′ as R0 grows",
        source="Fig. 1",
        figure="fig01",
        note=f"The spread over μ′, from each R0 to the next; it reaches {spread.iloc[-1]:.3f} at R0 = "
        f"{spread.index[-1]:g}.",
        **always(spread.diff().dropna() > 0 if barriers.mu.nunique() > 1 else []),
    )


def linear_response(tables: Tables) -> Claims:
    rows = tables["linear_response"]
    first = rows.iloc[0]
    yield Claim(
        claim="A weak vaccination ξ(t) changes the barrier by the integral of ξ χ",
        source="Eq. 12",
        figure="extra_vaccination",
        note="Against the time-dependent instanton under one Gaussian campaign, which linearises nothing.",
        **leading_order(
            first.shift_formula,
            first["shift"],
            -first.shift_formula / first.action,
            "δs/s, the relative change",
        ),
    )
    # A factor common to all states belongs to the normalisation, which the eikonal form leaves out.
    stated, computed = (rows[name] - first[name] for name in ("ln_gain_formula", "ln_gain"))
    yield Claim(
        claim="Random vaccination multiplies the probability of each state by the characteristic functional",
        source="Eq. 13",
        figure="extra_vaccination",
        note=f"The growth of ln A along {len(rows)} states of the optimal path, from the exact "
        f"quasi-stationary distributions with and without pulses of {first.dose:g}. We ask for {WELL:.0%} of "
        "the whole growth, and show the worst state.",
        **worst(stated, computed, atol=WELL * stated.max()),
    )


def _ln_factors(rows: pd.DataFrame) -> pd.DataFrame:
    """The exact ln A by dose, for the pulses and for steady vaccination of the same mean."""
    times = rows.set_index("dose")[["ln_mean_time", "ln_mean_time_steady"]]
    return (times.loc[0] - times.drop(0)).set_axis(["pulses", "steady"], axis=1)


def _beyond_linear(values: pd.Series) -> float:
    """What the greatest dose adds to a proportional response, which the least dose defines."""
    return values.iloc[-1] - values.iloc[0] * values.index[-1] / values.index[0]


def vaccination(tables: Tables) -> Claims:
    """At a fixed dose and frequency Eq. 15 does not depend on N, and its corrections fall as 1/N."""
    large, small = tables["vaccination"], tables["vaccination_small"]
    upper, lower = large.N.max(), small.N.max()
    exact = ((upper * _ln_factors(large) - lower * _ln_factors(small)) / (upper - lower)).dropna()
    formula = tables["vaccination_factor"].set_index("dose").loc[exact.index]
    # The extrapolation leaves a term in 1/(N s)^2, which must be within what we ask for.
    if ORDER_ONE / (lower * upper * formula.action.max() ** 2) > WELL:
        raise NotCovered("a larger N in `vaccination`")
    how = (
        f"The master equation at N = {lower} and {upper}, extrapolated in 1/N, at doses of "
        f"{' and '.join(map(str, exact.index))} susceptibles. We ask for {WELL:.0%}."
    )
    yield Claim(
        claim="Poisson pulses multiply the extinction rate by A_av A_fl",
        source="Eqs. 14 and 15",
        figure="extra_vaccination",
        central=True,
        note=f"ln A with each pulse as a reaction. {how}",
        **worst(formula.ln_average + formula.ln_fluctuation, exact.pulses, rtol=WELL),
    )
    yield Claim(
        claim="The mean of the vaccination alone multiplies it by A_av",
        source="Eq. 15",
        figure="extra_vaccination",
        note=f"ln A with that mean taken off the birth rate. {how}",
        **worst(formula.ln_average, exact.steady, rtol=WELL),
    )
    if len(exact) < 2:
        raise NotCovered("two doses")
    # Our pulses remove susceptibles, where the paper's hold back births. The two differ by a term that is
    # proportional to the dose, like ln A_av, and so both drop out of the part beyond linear.
    yield Claim(
        claim="The fluctuations of the vaccination raise the rate further, by the factor A_fl > 1",
        source="Eq. 15 and after Fig. 2",
        figure="extra_vaccination",
        central=True,
        note=f"The part of ln A that grows faster than the dose, to which only A_fl contributes. {how}",
        **worst(_beyond_linear(formula.ln_fluctuation), _beyond_linear(exact.pulses), rtol=WELL),
    )


def fluctuation_factor(tables: Tables) -> Claims:
    rows = tables["pulses"]
    # The next order in chi is of relative size eta/mu, and exp(-kappa) magnifies it by the peak of kappa.
    small = (rows.R0 - 1) / rows.mu * np.maximum(1, rows.sigma / 4)
    yield Claim(
        claim="Near the bifurcation Δ_fl depends on σ alone",
        source="Eq. 15, Fig. 2",
        figure="fig02",
        note=f"ln Δ_fl from the susceptibility of the numerical instanton at R0 = {rows.R0.iloc[0]:g}, "
        "at the worst σ.",
        **leading_order(np.log(rows.change_formula), np.log(rows.change), small, "η/μ or σ η/4μ", unit=1),
    )


def weak_pulses(tables: Tables) -> Claims:
    rows = select(tables["pulses"], sigma=(0, 3))
    r0, mu = rows.R0.iloc[0], rows.mu.iloc[0]
    yield Claim(
        claim="For σ ≪ 1, Δ_fl = σ²/12",
        source="after Eq. 15",
        figure="fig02",
        note=f"Δ_fl/σ² from the numerical instanton at R0 = {r0:g}, extrapolated to σ = 0.",
        **leading_order(1 / 12, fit(rows.sigma, rows.change / rows.sigma**2)[0], (r0 - 1) / mu, "η/μ"),
    )
    every = tables["pulses"]
    reach = every.sigma[(1 - every.change_weak / every.change).abs() <= ROUGHLY].max()
    yield Claim(
        claim="σ²/12 is a reasonable stand-in for Δ_fl up to about σ = 3",
        source="Fig. 2",
        figure="fig02",
        note=f"Against the numerical instanton at R0 = {r0:g}, at the worst σ. We read reasonable as within "
        f"{ROUGHLY:.0%}, which it is up to σ = {reach:g}.",
        reference="by the asymptote",
        **worst(rows.change_weak, rows.change, atol=ROUGHLY * rows.change),
    )


def large_pulses(tables: Tables) -> Claims:
    rows = select(tables["pulses"], sigma=(15, np.inf))
    # The error changes sign and peaks again beyond the figure, so the test goes on until it has died away.
    beyond = np.geomspace(rows.sigma.max(), LARGEST_SIGMA, 20)
    asymptote = np.append(rows.change_strong, [formulas.strong_pulses(sigma) for sigma in beyond])
    curve = np.append(rows.change_formula, [formulas.fluctuation_change(sigma) for sigma in beyond])
    yield Claim(
        claim="Δ_fl approaches 4 √(π/σ) exp(σ/4) from about σ = 15 on",
        source="Fig. 2",
        figure="fig02",
        note="Against a quadrature of Eq. 15 in the limit η → 0, which is the curve of Fig. 2, at the "
        f"worst σ from {rows.sigma.min():g} to {beyond[-1]:g}. We ask for {WELL:.0%}.",
        reference="by the asymptote",
        **worst(asymptote, curve, rtol=WELL),
    )
    row = tables["pulses"].iloc[-1]
    second = (row.R0 - 1) * np.sqrt(2 * np.pi / row.kappa_curvature) * np.exp(-row.kappa_peak)
    yield Claim(
        claim="Our transcription of the large-pulse formula shows one dot on κ, where two belong",
        source="after Eq. 15",
        figure="fig02",
        note="The first derivative vanishes at a peak, and the paper's next result follows only from the "
        f"second, so a dot was most likely lost in transcription. At σ = {row.sigma:g} the second gives "
        f"Δ_fl = {second:.0f}, against {row.change:.0f} by quadrature.",
        **remark(second, row.change),
    )


CHECKS: list[Check] = [
    end_of_the_path,
    slow_mode,
    near_the_bifurcation,
    far_from_the_bifurcation,
    slow_turnover,
    dependence_on_turnover,
    linear_response,
    vaccination,
    fluctuation_factor,
    weak_pulses,
    large_pulses,
]
