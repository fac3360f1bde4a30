"""The model of Eq. 2 under vaccination, which removes susceptibles."""

from fadeout.model import Model
from fadeout.model.variants import with_reaction
from fadeout.wkb import Instanton, Susceptibility, susceptibility


def pulsed(model: Model, dose: int, frequency: float) -> Model:
    """Poisson pulses are one more reaction of the Markov chain, so nothing is linearised."""
    return with_reaction(model, f"{dose} S -> 0", f"{frequency}*step(S - {dose})")


def scheduled(model: Model, removed: str) -> Model:
    """The birth rate less N xi(t), which the expression `removed` gives."""
    return with_reaction(model, "0 -> S", f"mu*N - {removed}", replacing="0 -> S")


def response(model: Model, path: Instanton) -> Susceptibility:
    """The logarithmic susceptibility of Eqs. 11 and 14: xi lowers the rate of the first reaction, births."""
    return susceptibility(model, path, reaction=0, change="-1")
