paper, settings = "chen2016", CONFIG.chen2016

table(paper, "branches", settings.branches.grid())
table(paper, "thresholds", settings.thresholds())
table(paper, "curves", settings.curves.grid())
table(paper, "paths", settings.paths.grid(), seconds=2)
for name, section in ("times", settings.times), ("scaling", settings.scaling):
    table(paper, f"{name}_wkb", section.wkb(), script="chen2016/wkb", seconds=4)
    table(paper, f"{name}_exact", section.exact(), script="common/exact", seconds=3)
    table(paper, f"{name}_ffs", section.ffs(), script="chen2016/ffs", sampled=True, seconds=40)
table(paper, "times_large", settings.times.large(), script="common/exact", seconds=2)

figure(paper, "fig01", ["branches"], where="m <= 2", given=dict(m=1), ours=["lambda"])
figure(paper, "fig02", ["curves"], ours=["m"])
figure(paper, "fig03", ["paths"], where="m <= 2", given=dict(m=1), ours=["lambda"])
for name, section in ("fig04", "times"), ("fig05", "scaling"):
    tables = {method: f"{section}_{method}" for method in ("wkb", "exact", "ffs")}
    figure(paper, name, tables, given=dict(m=[1, 2, 3]), ours=["N", "eta", "rel_error"])
figure(
    paper,
    "extra_prefactor",
    {"wkb": "times_wkb", "exact": "times_exact"},
    given=dict(m=[1, 2, 3]),
    ours=["N", "eta"],
)

target(paper)
