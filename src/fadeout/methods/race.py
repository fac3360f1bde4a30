"""`auto`: the methods take turns, and the first to meet the target wins.

Nothing is forecast. Each method has an allowance of work, which grows with each turn, and the turn goes to
the method whose allowance is least. One that has used its allowance is paused, and keeps what it has done.
With k methods at work the total is about k times the winner's. Work is counted and not timed (see
`passage.budget`), so the winner depends only on the model, the target and the seed, provided that the memory
suffices for each method.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from fadeout.errors import ConvergenceError, MethodError, NoMeanTime
from fadeout.methods.protocol import Method
from fadeout.model import Model
from fadeout.passage.budget import Budget, Cancelled, Stopped, progress
from fadeout.passage.distribution import FirstPassage
from fadeout.passage.supervision import Job
from fadeout.passage.target import Target

# Starting a method takes about this long, so a smaller first allowance would save nothing.
FIRST_ALLOWANCE = 1.0
# The allowance doubles every four turns. Pausing is free, so small steps only lessen the losers' last turn.
GROWTH = 2**0.25


def race(
    methods: Sequence[Method], model: Model, target: Target, budget: Budget, *, limit: float = math.inf
) -> FirstPassage:
    """The first answer that meets `target`, or else the most accurate one. Earlier methods go first.

    No method may do more work than `limit`. Raises `MethodError`, with each method's reason, if none answers.
    """
    contest = _Race(methods, model, target, budget)
    try:
        with budget:
            contest.run(limit)
    except Stopped:
        contest.collect_estimates()
        if not contest.answers:
            raise
    finally:
        contest.cancel()
    return contest.best()


class _Race:
    """`running` holds the methods that have neither answered nor refused. A job is None until it starts."""

    def __init__(self, methods: Sequence[Method], model: Model, target: Target, budget: Budget) -> None:
        self.methods, self.model, self.target, self.budget = methods, model, target, budget
        self.running: dict[Method, Job[FirstPassage] | None] = dict.fromkeys(methods)
        self.answers: dict[Method, FirstPassage] = {}
        self.reasons: dict[Method, str] = {}
        self.missed = True  # until an answer meets the target

    def run(self, limit: float) -> None:
        allowances = dict.fromkeys(self.methods, FIRST_ALLOWANCE)
        while waiting := [method for method in self.running if allowances[method] < limit * GROWTH]:
            method = min(waiting, key=lambda m: allowances[m] if allowances[m] > m.head_start else 0.0)
            self._turn(method, allowances[method])
            allowances[method] *= GROWTH
            # An exact or a sampled answer has met the target by the time that it is returned.
            if (answer := self.answers.get(method)) and (
                method.error != "asymptotic" or answer.largest_error <= self.target.rel_error
            ):
                self.answers, self.missed = {method: answer}, False
                return

    def _turn(self, method: Method, allowance: float) -> None:
        if (job := self.running[method]) is None:
            job = self.running[method] = Job(partial(self._solve, method), Budget(allowance))
            self.reasons[method], before = "it had not finished", 0.0
        elif job.budget.needed > allowance:
            return
        else:
            before = min(job.budget.done, job.budget.allowance)
            job.budget.allow(allowance)
        with progress(f"trying {method.name}"):
            self.budget.stages.append(job.budget)
            try:
                self._wait_for(job)
            finally:
                self.budget.stages.pop()
            if job.finished:
                self._note_outcome(method, job)
            self.budget.spend(min(job.budget.done, allowance) - before)

    def _solve(self, method: Method, budget: Budget) -> FirstPassage:
        method.check(self.model, self.target)
        return method.solve(self.model, self.target, budget)

    def _wait_for(self, job: Job[FirstPassage]) -> None:
        while not job.wait():
            self.budget.spend(0.0)  # raises if the whole race is stopped

    def _note_outcome(self, method: Method, job: Job[FirstPassage]) -> None:
        """A refusal becomes the method's reason, unless it shows that no method could answer."""
        del self.running[method]
        try:
            self.answers[method] = job.result()
            self.reasons[method] = f"its error is {self.answers[method].largest_error:.2g}"
        except NoMeanTime:
            raise
        except (MethodError, ConvergenceError) as error:
            self.reasons[method] = str(error).removeprefix(f"{self.model.source}: ")

    def collect_estimates(self) -> None:
        """Stop each method that has started, and take the estimates of those that have one.

        Little time is left, so a method that is slow to stop is abandoned once another has answered.
        """
        jobs = {method: job for method, job in self.running.items() if job}
        for job in jobs.values():
            job.budget.interrupt(Stopped)
        while jobs:
            for method, job in list(jobs.items()):
                if job.wait():
                    with suppress(Stopped):
                        self._note_outcome(method, jobs.pop(method))
                elif self.answers and not job.budget.stopped:
                    del jobs[method]
            self.budget.spend(0.0)

    def cancel(self) -> None:
        for job in filter(None, self.running.values()):
            paused = job.budget.paused
            job.budget.interrupt(Cancelled)
            # A paused job ends at once, and frees its memory.
            while paused and not job.wait():
                pass

    def best(self) -> FirstPassage:
        reasons = {method: self.reasons.get(method, "it had not started") for method in self.methods}
        if not self.answers:
            names: dict[str, list[str]] = {}
            for method, reason in reasons.items():
                names.setdefault(reason, []).append(method.name)
            listed = "".join(f"\n  {', '.join(group)}: {reason}" for reason, group in names.items())
            raise MethodError(f"{self.model.source}: no method can answer this:{listed}")
        winner, answer = min(self.answers.items(), key=lambda item: item[1].largest_error)
        if self.missed and not self.budget.stopped:
            note = f"{winner.name} misses --rel-error, but no other method could answer"
            answer = replace(answer, warnings=(*answer.warnings, note))
        if winner is self.methods[0]:
            return answer
        # Only the first clause of each reason: the figures and the advice after it do not matter now.
        causes = {m.name: re.split("[:.;] ", why)[0] for m, why in self.reasons.items() if m is not winner}
        others = "; ".join(f"{name}: {cause}" for name, cause in causes.items())
        return replace(answer, choice=f"{winner.name}, which {winner.summary} ({others})")
