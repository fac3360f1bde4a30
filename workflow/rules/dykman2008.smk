paper, settings = "dykman2008", CONFIG.dykman2008
doses = settings.vaccination.dose

table(paper, "barriers", settings.barriers.grid(), seconds=10)
table(paper, "sizes", settings.sizes.grid(), script="common/exact", seconds=6, mem_mb=4000)
table(paper, "pulses", settings.pulses.grid(), seconds=2)
table(paper, "slow_mode", settings.pulses.path(), seconds=2)
table(paper, "vaccination", settings.vaccination.grid(), seconds=10, mem_mb=4000)
table(paper, "vaccination_small", settings.vaccination.small(), script="dykman2008/vaccination", seconds=3)
table(paper, "vaccination_factor", settings.vaccination.at(max(doses)), seconds=2)
table(paper, "linear_response", settings.vaccination.at(min(doses)), seconds=4, mem_mb=4000)
table(paper, "prefactor", settings.prefactor.grid(), seconds=4, mem_mb=4000)

figure(paper, "fig01", ["barriers"], ours=["mu", "R0"])
figure(paper, "fig02", ["pulses"], ours=["mu", "R0", "sigma_max"])
figure(
    paper,
    "extra_vaccination",
    ["vaccination", "vaccination_factor"],
    ours=["mu", "R0", "N", "nu", "dose"],
    listed=["vaccination"],
)
figure(paper, "extra_prefactor", ["prefactor"], ours=["mu", "R0", "N", "nu", "dose"])

target(paper)
