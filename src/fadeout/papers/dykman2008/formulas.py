"""The paper's closed forms. Time is in units of 1/(mu + kappa), so beta is R0 and eta is R0 - 1."""

import math


def barrier(r0: float) -> float:
    """Eq. 10."""
    return (r0 - 1) ** 2 / (2 * r0**2)


def susceptibility_integral(r0: float, mu: float) -> float:
    """The integral of chi near the bifurcation, where chi is the rate of change of x2 over mu."""
    return -(r0 - 1) / (r0 * mu)


def dose(sigma: float, r0: float, mu: float) -> float:
    """N times the pulse area that gives the scaled intensity sigma."""
    return sigma * mu * r0 / (r0 - 1) ** 2


def fluctuation_change(sigma: float) -> float:
    """Delta_fl: Eq. 15 by quadrature along the path of Eq. 9, with tau = eta*t."""
    from scipy.integrate import quad

    def excess(tau: float) -> float:
        kappa = -sigma / (4 * math.cosh(tau / 2) ** 2)
        return math.expm1(-kappa) + kappa

    return 2 * quad(excess, 0, 60, epsabs=0, epsrel=1e-10)[0]


def weak_pulses(sigma: float) -> float:
    return sigma**2 / 12


def strong_pulses(sigma: float) -> float:
    return 4 * math.sqrt(math.pi / sigma) * math.exp(sigma / 4)
