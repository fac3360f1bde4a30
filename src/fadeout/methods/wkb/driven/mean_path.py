"""The mean field from the start up to a deadline, and the times at which a route is most easily reached.

Those times are estimated from the Gaussian fluctuations of the linear noise approximation. They only suggest
where trial paths start.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import LSODA, OdeSolution

from fadeout.errors import ConvergenceError, MethodError
from fadeout.io.caching import cached_property
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.routes import Region
from fadeout.model import Counts, Floats
from fadeout.model.meanfield.attractors import attractor
from fadeout.model.meanfield.noise import Fluctuations
from fadeout.model.reachability import Reach, require_alive
from fadeout.model.timing import breakpoints, partition

# Below this density a population counts as extinct, and above its inverse as growing without bound.
NEGLIGIBLE = 1e-12
# The integrator's steps in all, and how many may pass between two checks that it still advances.
MAX_STEPS, STALL = 200_000, 1000
# The most times at which paths start, for each region.
MAX_CANDIDATES = 8
# Gaussian actions whose logarithms differ by less than these are on one plateau, and tied.
PLATEAU, TIE = 1e-4, 5e-3
# A smaller difference between them would not show in the action's six digits.
EQUAL = 1e-6
# A path this many relaxation times into a plateau is not affected by the transient before it.
SETTLED = 500


class MeanPath:
    """The mean field from the model's start, with the covariance of small fluctuations about it.

    It stops short of `until` if it grows without bound, or if it has `met` one of the `regions` by itself.
    `edges` are times between which the rates are smooth, and that resolve every pulse. They include
    the `jumps` of the rates. `start` gives other densities to start from.
    """

    # The most elements that a path from this mean field may have. One that needs more is seldom converging.
    max_elements = 5000

    def __init__(
        self, hamiltonian: Hamiltonian, regions: list[Region], until: float, start: Floats | None = None
    ) -> None:
        self.hamiltonian, self.model = hamiltonian, hamiltonian.model
        self.size = hamiltonian.size
        self.start = self._model_start() if start is None else start
        self.edges = partition(self.model, 0.0, until, variation=0.5)
        self.jumps, self._regions = breakpoints(self.model, 0.0, until), regions
        self._changes = self.model.changes.astype(float)
        self._require_time_to_react(until)
        times, states, pieces = self._integrate()
        self._solution = OdeSolution(times, pieces)
        self.time = np.array(times)
        self.density = np.maximum(states, 0.0)
        self.met = self._met(self.density[-2:])
        rates = hamiltonian.rates(self.density, self.time)
        wrong = ~(rates >= -1e-6 * np.abs(rates).max(axis=1, keepdims=True)).all(axis=1)
        if wrong.any():
            # The model raises the error for a negative rate, which a count rounded to zero would hide.
            counts = np.maximum((self.density * self.size).round(), self.density > 0)
            for k in np.nan_to_num(rates, nan=-np.inf).min(axis=1).argmin(), *np.flatnonzero(wrong)[[0, -1]]:
                self.model.propensities(counts[k], self.time[k])

    def at(self, time: ArrayLike) -> Floats:
        """The densities, of shape (..., species)."""
        return np.maximum(self._solution(np.minimum(time, self.time[-1])).T, 0.0)

    @cached_property
    def appearances(self) -> Floats:
        """For each species, the time up to which no reaction can produce it. -inf if it is there at first."""
        steps = np.logical_and.accumulate(self.density == 0).sum(axis=0)
        times = np.append(-np.inf, self.time)[steps]
        # A fluctuation may produce a species earlier than the mean field does, unless the rates forbid it.
        counts = np.ceil(self.start * self.size)
        for time in np.unique(times[times > 0]):
            reach = Reach(self.model, counts, until=np.nextafter(time, 0.0), among=self.hamiltonian.leading)
            times[(times == time) & (reach.high > 0)] = 0.0
        return times

    @cached_property
    def covariance(self) -> Floats:
        """That of the densities times the size, at each `time`."""
        return self._fluctuations(self.time).covariance() / self.size

    def covariance_at(self, time: float) -> Floats:
        """The covariance at the end of the integrator's step that holds `time`."""
        return self.covariance[np.searchsorted(self.time[:-1], time)]

    def likely_times(self, region: Region, horizon: float) -> list[tuple[float, float]]:
        """The likely times of a fluctuation into `region`, likeliest first, each with its time scale.

        These are the minima of the action that Gaussian fluctuations would need, gap^2 / (2 variance).
        Of equal minima, as on a plateau or in a periodic regime, one far from both ends is taken.
        So are others that may have less true action.
        """
        keep = self.time <= horizon
        time, density = self.time[keep], self.density[keep]
        gaps = np.maximum(density @ region.weights.T - region.limits, 0.0)
        variances = np.einsum("ki,nij,kj->nk", region.weights, self.covariance[keep], region.weights)
        scores = 2 * np.log(gaps) - np.log(np.maximum(variances, 1e-300))
        # At each time the inequality of greatest action is the one that counts.
        hardest = np.arange(len(time)), scores.argmax(axis=1)
        score, variance, weights = scores[hardest], variances[hardest], region.weights[hardest[1]]
        total = np.vecdot(density, np.abs(weights))
        noise = np.vecdot(self.hamiltonian.rates(density, time), np.square(weights @ self._changes.T))
        # The relaxation time is 2 variance / noise, here kept within some lifetimes, total / noise.
        # A first path is faster than that, so that descent does not move it far from its time.
        scale, quick = (
            np.minimum(np.clip(2 * variance, total, most * total) / np.maximum(noise, 1e-300), horizon / 4)
            for most in (20, 3)
        )
        padded = np.pad(score, 1, constant_values=np.inf)
        if density[-1].max() > 1 / NEGLIGIBLE:
            # The variance of a mean field that blows up diverges only because the time of that is uncertain.
            padded[-1] = -np.inf
        least = score <= np.minimum(padded[:-2], padded[2:])
        # Steps are so short after a restart that a slope would look like a plateau.
        level = np.abs(np.interp(time - scale, time, score) - score) < PLATEAU
        # A negligible density is within the integrator's error, and so is any minimum there.
        left = np.flatnonzero((least | level) & (total > NEGLIGIBLE) & (variance > 0) & (variance < np.inf))
        found: list[int] = []
        rivals: list[int] = []
        while len(left) and len(found) < MAX_CANDIDATES:
            tied = score[left] < score[left].min() + TIE
            group, left = left[tied], left[~tied]
            group = group[total[group] < 2 * total[group].min()]
            target = min((time[group[0]] + time[group[-1]]) / 2, time[group[0]] + SETTLED * scale[group[0]])
            k = group[np.abs(time[group] - target).argmin()]
            # Under a slow trend the minima are not quite equal, and the deadline may rule out the least.
            lower = group[least[group] & (score[group] < score[k] - EQUAL)]
            rivals += lower[np.argsort(score[lower])][:MAX_CANDIDATES].tolist()
            if not found:
                rivals += self._between_jumps(group, k)
            if quick[k] == horizon / 4 and not region.threshold:
                # The reactions have all but stopped, so the fluctuation came earlier, when they were fastest.
                k -= quick[k::-1].argmin()
            if all(abs(time[k] - time[j]) > scale[j] / 2 for j in found):
                found.append(k)
        for k in rivals:
            if all(abs(time[k] - time[j]) > scale[j] / 2 for j in found):
                found.append(k)
        # A population that starts small may be likelier to die out at once.
        if not found or (total[0] < total[found[0]] / 2 and not region.threshold):
            found.append(0)
        return [(float(time[k]), float(quick[k])) for k in found]

    def _between_jumps(self, tied: Counts, chosen: int) -> list[int]:
        """The middle one of the `tied` steps between each two jumps of the rates, except round `chosen`.

        A jump may switch on rare large bursts, which lower the action and hardly change the variance.
        """
        stretches, middles = np.searchsorted(self.jumps, self.time[tied]), []
        for stretch in np.setdiff1d(stretches, stretches[tied == chosen])[::-1][:MAX_CANDIDATES]:
            times = self.time[steps := tied[stretches == stretch]]
            middles.append(int(steps[np.abs(times - times[[0, -1]].mean()).argmin()]))
        return middles

    def _model_start(self) -> Floats:
        # The counts are not rounded, so that the action does not depend on the size.
        counts = self.model.given_start()
        if np.isnan(counts).any():
            counts = np.where(np.isnan(counts), attractor(self.model.mean_field).counts, counts)
        require_alive(self.model, counts)
        return np.where(counts < 0.5, 0.0, counts) / self.size

    def _require_time_to_react(self, until: float) -> None:
        """In a very short time the regularisation of the Lagrangian would outweigh the reactions."""
        rates = self.hamiltonian.rates(self.start, (self.edges[:-1] + self.edges[1:]) / 2)
        if (fastest := rates.max(initial=0.0)) > 0 and until * fastest < NEGLIGIBLE * (
            self.start.sum() or 1.0
        ):
            raise MethodError(
                f"{self.model.source}: the time {until:g} is too short for WKB: less than {NEGLIGIBLE:g} of "
                "the population reacts in it"
            )

    def _fluctuations(self, time: Floats) -> Fluctuations:
        return Fluctuations(self.model.mean_field, time, self.density * self.size)

    def _met(self, step: Floats) -> Region | None:
        """The first region that the mean field enters in one `step`, between two rows of densities."""
        for region in self._regions:
            if region.threshold and region.entry(step) is not None:
                return region
            if not region.threshold and step[-1] @ region.vanishing < NEGLIGIBLE:
                return region
        return None

    def _integrate(self) -> tuple[list[float], list[Floats], list[Any]]:
        def drift(time: float, density: Floats) -> Floats:
            return self.hamiltonian.rates(np.maximum(density, 0.0), min(time, last)) @ self._changes

        times, states, pieces = [0.0], [self.start], []
        for begin, end, longest in self._stretches():
            last = np.nextafter(end, begin)
            solver = LSODA(drift, begin, states[-1], end, max_step=longest, rtol=1e-7, atol=1e-14)
            while solver.status == "running":
                if solver.step() is not None or not (np.isfinite(solver.y).all() and solver.t > times[-1]):
                    # If a rate is negative or infinite there, the model's own error names it.
                    for time in times[-1], solver.t:
                        self.model.propensities((states[-1] * self.size).round(), time)
                    raise ConvergenceError(
                        f"{self.model.source}: the mean field cannot be followed past t={times[-1]:g}, where "
                        "it blows up or its steps in time become too short for floating-point numbers"
                    )
                times.append(solver.t)
                states.append(solver.y)
                pieces.append(solver.dense_output())
                if self._met(np.array(states[-2:])) or solver.y.max() > 1 / NEGLIGIBLE:
                    return times, states, pieces
                if len(times) % STALL == 0 and times[-STALL] > max(begin, solver.t - longest):
                    self._require_progress(times[-STALL:], solver.y)
                if len(times) > MAX_STEPS:
                    raise MethodError(
                        f"{self.model.source}: the mean field oscillates too often to be followed past "
                        f"t={solver.t:g}; ask for a shorter time"
                    )
        return times, states, pieces

    def _require_progress(self, times: list[float], density: Floats) -> None:
        """Many steps in which no species turns over mean that the flow is held on a jump of a rate."""
        turnover = self.hamiltonian.rates(density, times[-1]) @ np.abs(self._changes)
        if (turnover * (times[-1] - times[0]) <= 0.01 * np.maximum(density, 0.0)).all():
            raise MethodError(
                f"{self.model.source}: from t={times[0]:g} the mean field is held where a rate jumps with "
                "the counts, and WKB needs rates that are smooth in them"
            )

    def _stretches(self) -> list[tuple[float, float, float]]:
        """Spans with no jump inside, and for each the longest step that cannot miss a pulse."""
        jumps = set(self.jumps)
        stretches: list[tuple[float, float, float]] = []
        widest = 0.0
        for begin, end in zip(self.edges[:-1], self.edges[1:], strict=True):
            width = end - begin
            if stretches and begin not in jumps and widest / 10 < width < 10 * stretches[-1][2]:
                stretches[-1] = stretches[-1][0], end, min(stretches[-1][2], width)
                widest = max(widest, width)
            else:
                stretches.append((begin, end, width))
                widest = width
        return [(begin, end, min(longest, (end - begin) / 4) or end) for begin, end, longest in stretches]
