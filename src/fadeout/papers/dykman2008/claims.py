"""The paper's quantitative statements, each checked against the result tables."""

import numpy as np

from fadeout.papers.dykman2008 import formulas
from fadeout.workflow.claims.claim import (
    MUCH,
    ROUGHLY,
    Check,
    Claim,
    Claims,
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
    first, largest = rows.iloc[0], rows.ln_gain_formula.max()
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
    small = max(1, largest) / (first.N * first.action)
    yield Claim(
        claim="Random vaccination multiplies the probability of each state by the characteristic functional",
        source="Eq. 13",
        figure="extra_vaccination",
        note=f"ln A at {len(rows)} states along the optimal path, from the exact quasi-stationary laws with "
        f"and without pulses of {first.dose:g}; the worst is shown.",
        **leading_order(rows.ln_gain_formula, rows.ln_gain, small, "1/(N s) or ln A/(N s)", unit=largest),
    )


def vaccination(tables: Tables) -> Claims:
    rows, formula = tables["vaccination"], tables["vaccination_factor"]
    reference = select(rows, dose=0).ln_mean_time.iloc[0]
    rows = select(rows, dose=(1, np.inf)).merge(formula[["dose", "ln_average", "ln_fluctuation", "action"]])
    stated, barrier = rows.ln_average + rows.ln_fluctuation, (rows.N * rows.action).iloc[0]
    small = np.maximum(1, stated) / barrier
    yield Claim(
        claim="Poisson pulses multiply the extinction rate by A_av A_fl",
        source="Eqs. 14 and 15",
        figure="extra_vaccination",
        central=True,
        note=f"ln A from the master equation with pulses, at the worst dose, with N s = {barrier:.1f}.",
        **leading_order(stated, reference - rows.ln_mean_time, small, "1/(N s) or ln A/(N s)"),
    )
    yield Claim(
        claim="The fluctuating part of Poisson noise raises the extinction rate: A_fl > 1",
        source="after Fig. 2",
        figure="extra_vaccination",
        central=True,
        note="The exact rates with pulses and with steady vaccination of the same mean, at each dose.",
        **always(rows.ln_mean_time < rows.ln_mean_time_steady),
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


def asymptotes(tables: Tables) -> Claims:
    for claim, column, span in (
        ("σ²/12 is a reasonable stand-in for Δ_fl up to about σ = 3", "change_weak", (0, 3)),
        ("Δ_fl approaches 4 √(π/σ) exp(σ/4) from about σ = 15 on", "change_strong", (15, np.inf)),
    ):
        rows = select(tables["pulses"], sigma=span)
        yield Claim(
            claim=claim,
            source="Fig. 2",
            figure="fig02",
            note="This repeats the paper's arithmetic, and involves no solver: the asymptote against a "
            f"quadrature of Eq. 15, at the worst σ. We read such words as within {ROUGHLY:.0%}.",
            reference="by the asymptote",
            **worst(rows[column], rows.change_formula, atol=ROUGHLY * rows.change_formula),
        )


def large_pulses(tables: Tables) -> Claims:
    row = tables["slow_mode"].iloc[0]
    yield Claim(
        claim="For large pulses ln A_fl = ν √(2π/κ″) exp(−κ), with κ and its second derivative at the peak",
        source="after Eq. 15",
        figure="fig02",
        note=f"ln(ln A_fl/ν) by quadrature on the numerical instanton, at a peak κ of {row.kappa_peak:.0f}.",
        **leading_order(row.ln_ln_factor_formula, row.ln_ln_factor, -1 / row.kappa_peak, "1/κ", unit=1),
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
    slow_turnover,
    dependence_on_turnover,
    linear_response,
    vaccination,
    fluctuation_factor,
    asymptotes,
    large_pulses,
]
