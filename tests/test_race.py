"""The race behind `auto`, between stand-in methods whose work is known."""

import math
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeout.errors import MethodError, NoMeanTime, TimeLimit
from fadeout.io.caching import cached_property
from fadeout.methods.protocol import Method
from fadeout.methods.race import GROWTH, race
from fadeout.passage.budget import Budget, Stopped, expect, spend
from fadeout.passage.distribution import Estimate, FirstPassage, Mean
from fadeout.passage.supervision import supervise
from fadeout.passage.target import Target

TARGET, STEP = Target(wanted="mean"), 0.25


class Worker(Method):
    """Works in steps of STEP. Then it gives an answer with the error `accuracy`, or raises `refusal`."""

    summary, gives = "works", ("mean",)

    def __init__(self, name, work, *, error="standard", accuracy=0.01, refusal=None, head_start=0.0):
        self.name, self.work, self.error, self.accuracy = name, work, error, accuracy
        self.refusal, self.head_start = refusal, head_start
        self.done, self.starts = 0.0, 0

    def solve(self, model, target, budget):
        self.starts += 1
        with budget:
            self.labour()
        if self.refusal:
            raise self.refusal
        time = Estimate(1.0, self.accuracy, self.error)
        return FirstPassage(method=self.name, mean=Mean(time=time, routes={}, route_times={}))

    def labour(self):
        while self.done < self.work:
            spend(STEP)
            self.done += STEP


@pytest.fixture(scope="module")
def winner(network):
    model = network({"A": 1}, "A -> 0: A")
    return lambda *methods, budget=None: race(methods, model, TARGET, budget or Budget())


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.floats(1, 200), min_size=2, max_size=4))
def test_no_method_works_much_longer_than_the_quickest_needs(winner, works):
    methods, budget = [Worker(str(k), work) for k, work in enumerate(works)], Budget()
    won = int(winner(*methods, budget=budget).method)
    assert methods[won].done >= works[won]
    assert max(method.done for method in methods) <= GROWTH * (min(works) + STEP)
    assert max(method.starts for method in methods) == 1
    assert budget.done == pytest.approx(sum(method.done for method in methods), abs=STEP * len(works))


@pytest.mark.parametrize(("work", "name"), [(9, "exact"), (13, "quick")])
def test_a_head_start_is_worth_a_short_wait(winner, work, name):
    answer = winner(Worker("exact", work, head_start=10), Worker("quick", 0.5))
    assert answer.method == name
    assert answer.choice == (None if name == "exact" else "quick, which works (exact: it had not finished)")


def test_work_that_is_known_to_be_long_waits_for_its_allowance(winner):
    class Announcing(Worker):
        def labour(self):
            expect(self.work)
            super().labour()

    large = Announcing("large", 100, head_start=10)
    assert (winner(large, Worker("quick", 50)).method, large.done) == ("quick", 0)
    assert winner(large, Worker("slow", 200)).method == "large"


def test_an_asymptotic_answer_that_misses_the_error_is_the_last_resort(winner):
    def rough():
        return Worker("rough", 1, error="asymptotic", accuracy=0.3)

    assert winner(rough(), Worker("slow", 50)).method == "slow"
    answer = winner(rough(), Worker("unable", 50, refusal=MethodError("no")))
    assert answer.warnings == ("rough misses --rel-error, but no other method could answer",)


def test_refusals_are_listed_and_a_proof_ends_the_race(winner):
    refusing = [Worker(name, 1, refusal=MethodError(why)) for name, why in zip("abc", "xyx", strict=True)]
    with pytest.raises(MethodError, match=r"no method can answer this:\n  a, c: x\n  b: y$"):
        winner(*refusing)
    with pytest.raises(NoMeanTime):
        winner(Worker("endless", math.inf), Worker("proof", 3, refusal=NoMeanTime("never")))


def test_the_losers_are_ended(winner):
    before = set(threading.enumerate())
    winner(Worker("endless", math.inf), Worker("quick", 3))
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


class Estimating(Worker):
    def labour(self):
        try:
            super().labour()
        except Stopped:
            return


def test_a_stopped_race_gives_the_best_estimate_or_else_says_what_it_was_doing(winner):
    def stopped(*methods):
        return supervise(lambda budget: winner(*methods, budget=budget), "m.yaml", None, allowance=20)

    assert stopped(Worker("silent", math.inf), Estimating("rough", math.inf, accuracy=0.4)).method == "rough"
    with pytest.raises(TimeLimit, match=r"m\.yaml: .* before any estimate, while trying silent"):
        stopped(Worker("silent", math.inf))


def test_a_method_that_is_paused_in_a_cached_property_does_not_block_another(winner):
    class Caching(Worker):
        @cached_property
        def result(self):
            super().labour()

        def labour(self):
            return self.result

    assert supervise(lambda _: winner(Caching("slow", 50), Caching("quick", 5)), "m", 60).method == "quick"
