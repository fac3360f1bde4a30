paper, settings = "dykman2008", CONFIG.dykman2008

table(paper, "barriers", settings.barriers.grid(), seconds=10)
table(paper, "sizes", settings.sizes.grid(), script="common/exact", seconds=6, mem_mb=4000)
table(paper, "pulses", settings.pulses.grid(), seconds=2)
table(paper, "vaccination", settings.vaccination.grid(), seconds=10, mem_mb=4000)
table(paper, "vaccination_factor", settings.vaccination.formula(), seconds=2)

figure(paper, "fig01", ["barriers"], ours="all")
figure(paper, "fig02", ["pulses"], ours="all")
figure(paper, "extra_vaccination", ["vaccination", "vaccination_factor"], ours="all")

target(paper)
