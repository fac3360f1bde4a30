# The rules behind every figure, and each paper's target.

# Each declared figure's description.
FIGURES = []


def figure(paper, name, tables, *, given=None, ours=(), listed=None, where=None, script=None):
    """Declare the rule that draws a figure from `tables`: names, or a mapping from argument to name.

    `where` is a pandas query for the rows that the figure shows, if not all. The page lists the
    parameters in `given`, which maps them to the paper's values, and those in `ours`; a value that is not
    the paper's is marked. With neither it lists them all. It reads them from the tables `listed`, or all.
    """
    stem = script or f"{paper}/{name}"
    script = ROOT / "scripts" / f"{stem}.py"
    caption = ROOT / "workflow" / "report" / f"{stem}.rst"
    tables = tables if isinstance(tables, dict) else {table: table for table in tables}
    pdf, png = (f"results/figures/{paper}/{name}.{kind}" for kind in ("pdf", "png"))
    csv = [f"csv/{paper}/{name}/{table}.csv" for table in tables.values()]
    FIGURES.append(
        {
            "paper": paper,
            "name": name,
            "stem": stem,
            "where": where,
            "tables": list(tables.values()),
            "csv": csv,
            "scripts": [
                TABLES[paper, t].relative_to(ROOT).as_posix() for t in tables.values() if (paper, t) in TABLES
            ],
            "listed": listed or list(tables.values()),
            "given": None if given is None and not ours else (given or {}) | dict.fromkeys(ours, []),
        }
    )

    rule:
        name:
            f"{paper}_{name}"
        input:
            [data(paper, table) for table in tables.values()],
        output:
            pdf=pdf,
            png=report(png, caption=str(caption), category=paper, labels={"figure": name}),
            csv=[f"results/{file}" for file in csv],
        log:
            f"results/logs/{paper}/{name}.figure.log",
        benchmark:
            f"results/benchmarks/{paper}/{name}.figure.tsv"
        localrule: True
        threads: 1
        resources:
            mem_mb=growing(1000),
            runtime=growing(5),
        params:
            script=untracked(near(script)),
            names=list(tables),
            where=["--where", where] if where else [],
            code=digest("steps.draw", script),
        shell:
            "{PYTHON:q} -m fadeout.workflow.step steps.draw {params.script:q} --tables {input:q}"
            " --names {params.names:q} {params.where:q} --outputs {output.pdf:q} {output.png:q}"
            " --csv {output.csv:q} > {log:q} 2>&1"


def products(paper):
    """Every table and figure, which a target must name for Snakemake to miss a deleted one."""
    figures = [entry for entry in FIGURES if entry["paper"] == paper]
    tables = [name for owner, name in TABLES if owner == paper] + [t for f in figures for t in f["tables"]]
    return [
        *(data(paper, name) for name in dict.fromkeys(tables)),
        *(f"results/figures/{paper}/{entry['name']}.{kind}" for entry in figures for kind in ("pdf", "png")),
        *(f"results/{file}" for entry in figures for file in entry["csv"]),
    ]


def target(paper):
    """Declare the target, named after `paper`, for all its tables and figures."""

    rule:
        name:
            paper
        input:
            products(paper),
        localrule: True
