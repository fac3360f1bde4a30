"""The linear noise approximation: Gaussian fluctuations of the counts about the mean field.

Their covariance C obeys (van Kampen, Stochastic Processes in Physics and Chemistry, Ch. X)

    dC/dt = J C + C J^T + D,    D = sum_r w_r change_r change_r^T

where J is the Jacobian of the rate equations. Over any interval the solution is C -> F C F^T + Q: the
propagator F carries the deviations that were there, and Q is the covariance that builds up from none.
"""

from itertools import accumulate

import numpy as np

from fadeout.model.conservation import subspaces
from fadeout.model.meanfield.equations import MeanField
from fadeout.model.network import Floats
from fadeout.passage.budget import spend

# The trapezoidal rule is used over a time of at most this over |J|, where it gives each rate to 0.03%.
SHORT_STEP = 1 / 16
# That time is doubled at most this often. Rounding would then begin to move the conserved totals.
MAX_DOUBLINGS = 44


def coefficients(field: MeanField, counts: Floats, time: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """J and D for counts of shape (..., species), at one time or at a time for each state."""
    changes, rates = field.model.changes.astype(float), np.maximum(field.rates(counts, time), 0.0)
    return field.jacobian(counts, time), changes.T * rates[..., None, :] @ changes


def stationary_covariance(field: MeanField, counts: Floats) -> Floats:
    """C at the stable fixed point `counts`."""
    from scipy.linalg import solve_continuous_lyapunov

    moving = subspaces(field.model.changes)[0]
    jacobian, diffusion = (moving @ matrix @ moving.T for matrix in coefficients(field, counts))
    return moving.T @ solve_continuous_lyapunov(jacobian, -diffusion) @ moving


class Fluctuations:
    """The fluctuations about the solution of the rate equations that has the counts `path` at `times`.

    The rates may jump at those times, and not between them. J and D are frozen at the start of each interval
    for its first half, and at its end for the second. That is of second order in short intervals, and gives
    the quasi-static covariance after long ones.

    If `saturating`, exponential growth of the fluctuations is turned into decay at the same rate. Nonlinear
    terms would limit that growth, so this makes C a lower estimate.
    """

    def __init__(self, field: MeanField, times: Floats, path: Floats, *, saturating: bool = False) -> None:
        self._field, self._path = field, path
        counts = np.stack([path[:-1], path[1:]])
        with np.errstate(all="ignore"):
            terms = coefficients(field, counts, np.stack([times[:-1], np.nextafter(times[1:], -np.inf)]))
            jacobian, diffusion = (np.where(np.isfinite(term), term, 0.0) for term in terms)
            # A species that has not yet appeared has no fluctuations, however fast it could invade.
            jacobian *= np.logical_or.accumulate(path > 0)[1:, None]
            if saturating:
                growth = np.linalg.eigvals(jacobian).real.max(axis=-1).clip(0)
                jacobian -= 2 * growth[..., None, None] * np.eye(path.shape[1])
            (first, second), (early, late) = _frozen(jacobian, diffusion, np.diff(times) / 2)
            self._propagators, self._added = second @ first, second @ early @ second.mT + late

    def covariance(self, start: Floats | None = None) -> Floats:
        """C at each of the times, from the covariance `start` or from exactly known counts."""
        found = [np.zeros(self._added.shape[1:]) if start is None else start]
        with np.errstate(all="ignore"):
            for propagator, added in zip(self._propagators, self._added, strict=True):
                found.append(propagator @ found[-1] @ propagator.T + added)
        return np.array(found)

    def periodic_covariance(self, *, forced: bool, doublings: int) -> Floats:
        """C at each of the times, for a path that is one turn of a cycle, after 2^`doublings` earlier turns.

        Unless the cycle is `forced`, its phase diffuses without bound, and that direction is projected out.
        """
        identity = np.eye(self._path.shape[1])
        turn = np.array([*accumulate(self._propagators, lambda done, step: step @ done, initial=identity)])
        across = identity if forced else identity - self._along_cycle(turn[-1])
        carried, built = across @ turn, across @ self.covariance() @ across.mT
        _, first = _doubled(carried[-1:], built[-1:], np.array([doublings]))
        return np.asarray(carried @ first @ carried.mT + built)

    def _along_cycle(self, monodromy: Floats) -> Floats:
        """At each time, the projector on to the velocity along the surfaces of constant phase."""
        velocity, identity = self._field.drift(self._path), np.eye(len(monodromy))
        # The gradient of the phase is periodic and obeys the adjoint equation, which is stable backward.
        system = np.vstack([monodromy.T - identity, velocity[-1] / np.abs(velocity[-1]).max()])
        last = np.linalg.lstsq(system, np.eye(len(system))[-1])[0]
        gradient = np.array([*accumulate(self._propagators[::-1], np.matmul, initial=last)])[::-1]
        return velocity[:, :, None] * (gradient / np.vecdot(velocity, gradient)[:, None])[:, None]


def _frozen(jacobian: Floats, diffusion: Floats, duration: Floats) -> tuple[Floats, Floats]:
    """F and Q for stacks of constant J and D, by doubling a short step (scaling and squaring).

    The trapezoidal rule has the exact stationary covariance as its fixed point, whatever its step.
    """
    norm = np.abs(jacobian).sum(axis=-1).max(axis=-1)
    doublings = np.ceil(np.log2(np.maximum(norm * duration / SHORT_STEP, 1.0)))
    step, identity = (duration / 2**doublings)[..., None, None], np.eye(jacobian.shape[-1])
    implicit = np.linalg.inv(identity - step / 2 * jacobian)
    added = step * implicit @ diffusion @ implicit.mT
    return _doubled(2 * implicit - identity, added, np.minimum(doublings, MAX_DOUBLINGS))


def _doubled(propagator: Floats, added: Floats, doublings: Floats) -> tuple[Floats, Floats]:
    """F and Q for stacks of intervals, each of which is repeated 2^`doublings` times."""
    propagator, added = propagator.copy(), added.copy()
    for done in range(int(doublings.max(initial=0))):
        spend(0.0)
        f, q = propagator[more := doublings > done], added[more]
        propagator[more], added[more] = f @ f, f @ q @ f.mT + q
    return propagator, added
