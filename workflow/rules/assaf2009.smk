paper, settings = "assaf2009", CONFIG.assaf2009

table(paper, "constant", settings.constant(), seconds=2)
table(paper, "histories", settings.histories(), seconds=6)
table(paper, "responses", settings.responses())
table(paper, "paths", settings.paths(), seconds=2)
table(paper, "gaussian", settings.gaussian_risks(), seconds=7)
table(paper, "step", settings.step_risks(), seconds=13)
table(paper, "limit", settings.step_limit(), script="assaf2009/step", seconds=2)

figure(paper, "fig01", ["histories"], where="case == 'sketch'", ours="all")
figure(paper, "fig02", ["constant"], where="case == 'plane'", ours="all")
figure(
    paper,
    "fig03",
    ["paths", "constant"],
    where="case in ['gaussian', 'upper', 'lower', 'literal']",
    ours=["tc", "until"],
)
figure(paper, "fig04", ["responses"], where="case == 'soluble'", ours="all")
figure(paper, "fig05", ["responses"], where="case == 'soluble'", ours=["tc", "until"])
figure(paper, "fig06", ["paths"], where="case == 'soluble'", ours="all")
figure(paper, "fig07", ["histories"], where="case == 'lifetime'", ours=["until", "points"])
figure(paper, "fig08", ["histories"], where="case == 'step'", ours=["until", "points"])
figure(paper, "fig09", ["gaussian"], where="case == 'gaussian'", ours=["T", "tc", "until"])
figure(paper, "fig10", ["step"], ours=["T", "until"])
figure(paper, "fig11", ["responses", "paths"], where="case == 'shift'", ours="all")

target(paper)
