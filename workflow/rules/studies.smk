def study(name, settings):
    """Declare a table for each method, so that adding one reruns no other, and then join them."""
    methods = list(dict.fromkeys(settings.methods))
    for method in methods:
        table(
            "studies",
            f"{name}.{method}",
            settings.grid(method),
            script=f"studies/{method}",
            sampled=method in ("ffs", "ssa"),
            mem_mb=4000 if method == "exact" else 1000,
            models={Path(settings.model).stem: settings.model},
        )

    rule:
        name:
            f"studies_{name}.table"
        input:
            [data("studies", f"{name}.{method}") for method in methods],
        output:
            data("studies", name),
        log:
            f"results/logs/studies/{name}.log",
        benchmark:
            f"results/benchmarks/studies/{name}.tsv"
        localrule: True
        threads: 1
        resources:
            mem_mb=1000,
            runtime=5,
        params:
            code=digest("steps.store"),
        run:
            from fadeout.workflow.steps.store import compare

            Path(log[0]).write_text(f"{len(input)} methods\n")
            compare(output[0], list(input))

    figure("studies", name, {"results": name}, script="studies/comparison")
    if "wkb" in methods:
        figure("studies", f"{name}.paths", {"wkb": f"{name}.wkb"}, script="studies/paths")


for name, settings in CONFIG.studies.items():
    study(name, settings)
