from fadeout.methods.registry import may_sample, named


def study(name, settings):
    """Declare a table for each method, so that adding one reruns no other, and then join them."""
    methods = settings.compared
    for method in methods:
        table(
            "studies",
            f"{name}.{method}",
            settings.grid(method),
            script="studies/answer",
            sampled=may_sample(method),
            mem_mb=4000 if method in ("exact", "auto") else 1000,
            models={Path(settings.model).stem: settings.file},
            searched=settings.searched,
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
    finder = next((method for method in methods if named(method).finds_paths), None)
    if finder and settings.question == "extinction":
        figure("studies", f"{name}.paths", {"table": f"{name}.{finder}"}, script="studies/paths")


for name, settings in CONFIG.studies.items():
    study(name, settings)

for message in dict.fromkeys(text for settings in CONFIG.studies.values() for text in settings.warnings()):
    logger.warning(f"Warning: {message.rstrip('.')}.")
