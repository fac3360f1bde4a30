"""Each method's own entry points, with their distributions read as the questions read them."""

from fadeout.methods.master import mean_time, risk, survival
from fadeout.methods.sampling.ffs import deadline
from fadeout.methods.sampling.ffs import mean_time as flux
from fadeout.methods.sampling.gillespie import mean_time as plain
from fadeout.methods.sampling.gillespie.risk import direct_curve
from fadeout.passage.target import Target
from fadeout.questions.extinction import Extinction
from fadeout.questions.risk import Risk
from fadeout.questions.survival import Survival


def _exact(solve, answer):
    return lambda model, **options: answer.read(solve(model, **options))


def _sampled(solve, answer, wanted):
    def ask(model, points=1, each_route=False, **options):
        return answer.read(
            solve(model, Target(wanted=wanted, points=points, each_route=each_route, **options))
        )

    return ask


first_passage = _exact(mean_time.first_passage, Extinction)
exact_risk = _exact(risk.exact_risk, Risk)
exact_survival = _exact(survival.exact_survival, Survival)
direct_extinction = _sampled(plain.direct_extinction, Extinction, "mean")
direct_risk = _sampled(direct_curve, Risk, "probability")
direct_survival = _sampled(direct_curve, Survival, "curve")
forward_flux = _sampled(flux.forward_flux, Extinction, "mean")
split_risk = _sampled(deadline.split_curve, Risk, "probability")
split_survival = _sampled(deadline.split_curve, Survival, "curve")
