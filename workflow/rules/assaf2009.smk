paper, settings = "assaf2009", CONFIG.assaf2009

table(paper, "constant", settings.constant(), seconds=2)
table(paper, "histories", settings.histories(), seconds=6)
table(paper, "responses", settings.responses())
table(paper, "paths", settings.paths(), seconds=2)
table(paper, "gaussian", settings.gaussian_risks(), seconds=7)
table(paper, "step", settings.step_risks(), seconds=13)
table(paper, "shift", settings.shift_risks(), seconds=3)
table(paper, "limit", settings.step_limit(), script="assaf2009/step", seconds=2)

seasons = settings.seasons
forcings = dict(strong=(seasons.dB, seasons.year), weak=(seasons.weak, seasons.weak_year))
table(paper, "seasons", seasons.forced(**forcings), seconds=6)
table(paper, "seasons_exact", seasons.forced(strong=(seasons.dB, seasons.exact)), seconds=20)
table(paper, "seasons_limits", seasons.limits())

their_gaussian = dict(N=200, B=2, dB=0.75, tc=40)
their_step = dict(N=[14400, 10800], B=1.08, tc=300)

figure(paper, "fig01", ["histories"], where="case == 'sketch'", ours=["N", "B", "dB", "T", "tc"])
figure(paper, "fig02", ["constant"], where="case == 'plane'", ours=["N", "B"])
# The lower bound is computed as an equivalent model with other values of N and B, which would mislead.
figure(
    paper,
    "fig03",
    ["paths", "constant"],
    where="case in ['gaussian', 'upper', 'lower']",
    given=their_gaussian | {"T": [1, 3, 20]},
    listed=["paths"],
)
figure(paper, "fig04", ["responses"], where="case == 'soluble'", given={})
figure(paper, "fig05", ["responses"], where="case == 'soluble'", given=dict(N=200, B=2, T=1))
figure(paper, "fig06", ["paths"], where="case == 'soluble'", ours=["N", "B", "T"])
figure(paper, "fig07", ["histories"], where="case == 'lifetime'", given=dict(N=10800, B=1.08), ours=["until"])
figure(paper, "fig08", ["histories"], where="case == 'step'", given=their_step | {"T": 2.5}, ours=["until"])
figure(paper, "fig09", ["gaussian"], where="case == 'gaussian'", given=their_gaussian, ours=["T"])
figure(paper, "fig10", ["step"], given=their_step, ours=["T", "wait"])
figure(paper, "fig11", ["responses", "paths"], where="case == 'shift'", ours=["N", "B", "B2", "T"])
figure(
    paper,
    "extra_seasons",
    ["seasons", "seasons_exact", "seasons_limits"],
    ours=["N", "B", "dB", "year"],
    listed=["seasons"],
)

target(paper)
