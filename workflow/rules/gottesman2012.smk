paper, settings = "gottesman2012", CONFIG.gottesman2012
actions, instantons = "gottesman2012/actions", "gottesman2012/instantons"

table(paper, "portraits", settings.portraits.grid())
table(paper, "fixed_points", settings.portraits.grid("a", "b", "Gamma"))
table(paper, "thresholds", settings.portraits.grid("a", "b"))
table(paper, "misprint", settings.runs.grid("a", "b", "Gamma", "N", model="si_as_printed"))
table(paper, "runs", settings.runs.grid(), sampled=True, seconds=4)
table(paper, "instantons", settings.instantons.grid(), seconds=6)
table(paper, "actions", settings.actions.sweeps(), seconds=20)
table(paper, "variant_actions", settings.variants.sweeps(), script=actions, seconds=20)
table(paper, "proximity", settings.proximity.sweeps(), script=actions, seconds=6)
table(paper, "slow_mode", settings.slow_mode.path(), seconds=2)
table(paper, "prey_alone", settings.prey_alone.grid(model="prey"))
table(paper, "rates_wkb", settings.rates.wkb(), seconds=4)
table(paper, "rates_exact", settings.rates.grid("exact"), seconds=10, mem_mb=4000)
table(paper, "routes", settings.routes.sizes(), script="gottesman2012/rates_exact", seconds=4)
for method in "ffs", "ssa":
    table(paper, f"rates_{method}", settings.rates.grid(method), sampled=True, seconds=10)
table(paper, "prefactor", settings.prefactor.sizes(), seconds=4, mem_mb=4000)
table(paper, "three_states", settings.three_states.grid(), seconds=5, mem_mb=2000)
table(paper, "bottlenecks", settings.bottlenecks.grid(), seconds=4, mem_mb=2000)
table(paper, "density", settings.density.grid(), sampled=True, seconds=10)
table(
    paper, "density_instantons", settings.density.grid("a", "b", "Gamma", "N"), script=instantons, seconds=3
)

node, focus = (dict(a=2, b=1, Gamma=gamma) for gamma in (1.8, 0.4))
chosen = ["a", "b", "Gamma", "N"]

figure(paper, "fig01", ["portraits", "fixed_points"], given=dict(a=2, b=1, Gamma=[1.8, 0.4]))
figure(paper, "fig02", ["runs"], given=focus | {"N": 120}, ours=["among"])
figure(paper, "fig03", ["runs"], given=focus | {"N": 120}, ours=["among"])
figure(paper, "fig04", ["instantons"], where="case == 'node'", given=node)
figure(paper, "fig05", ["instantons"], where="case == 'focus' and route == 'prey_first'", given=focus)
figure(paper, "fig06", ["instantons"], where="case == 'focus' and route == 'predators_first'", given=focus)
figure(paper, "fig07", ["actions"], given=dict(a=[2, 3], b=1), ours=["delta"])
figure(paper, "fig08", ["instantons"], where="case == 'merging'", given=dict(a=3, b=1, Gamma=1.5))
figure(paper, "extra_variants", ["variant_actions"], ours=["a", "b", "d", "delta"])
figure(paper, "extra_three_states", ["three_states"], ours=chosen)
figure(
    paper,
    "extra_rates",
    {m: f"rates_{m}" for m in ("wkb", "exact", "ffs", "ssa")},
    ours=[*chosen, "rel_error"],
)
figure(paper, "extra_prefactor", ["prefactor"], ours=chosen)
figure(
    paper,
    "extra_density",
    {"density": "density", "instantons": "density_instantons"},
    ours=[*chosen, "paths"],
)

target(paper)
