# The rules behind every table and figure. Each paper's file calls `table` and `figure`.

import json
import os
import sys
from pathlib import Path

from fadeout.workflow.digest import code_digest
from fadeout.workflow.location import MODELS, PACKAGE, ROOT

PYTHON = sys.executable

# What the calls have declared: each table's script by (paper, name), and each figure's description.
TABLES = {}
FIGURES = []


def near(path):
    """Relative to the working directory if inside it, so that moving a checkout reruns nothing."""
    path = Path(path).absolute()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def digest(step, *files):
    return code_digest(PACKAGE / "workflow" / f"{step}.py", *files)


def growing(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def data(paper, name):
    return f"results/data/{paper}/{name}.parquet"


def table(paper, name, grid, *, script=None, sampled=False, seconds=1, mem_mb=1000, models=None):
    """Declare the rules that write `grid`, compute its shards with a script, and join them.

    `script` is a file of scripts/, by default `<paper>/<name>`. `seconds` is a rough cost at the default
    config, so that long jobs start first.
    """
    script = ROOT / "scripts" / f"{script or f'{paper}/{name}'}.py"
    path = data(paper, name)
    rows = grid.rows()
    shards = 1 + max(row["shard"] for row in rows)
    used = dict.fromkeys(row["model"] for row in rows if "model" in row)
    files = {model: near(models[model] if models else MODELS / f"{model}.yaml") for model in used}
    grid_path = f"results/grids/{paper}/{name}.parquet"
    job = f"{paper}/{name}" + (f"/{{shard}}-of-{shards}" if shards > 1 else "")
    TABLES[paper, name] = script
    # On a cluster, cheap tables share a job. The cost of a user's study is not known.
    small = paper != "studies" and shards == 1 and seconds <= 6 and mem_mb <= 1000

    rule:
        name:
            f"{paper}_{name}_grid"
        input:
            list(files.values()),
        output:
            grid_path,
        log:
            f"results/logs/{paper}/{name}.grid.log",
        benchmark:
            f"results/benchmarks/{paper}/{name}.grid.tsv"
        priority: 1000
        localrule: True
        threads: 1
        resources:
            mem_mb=500,
            runtime=5,
        params:
            rows=rows,
            symbols={key: text for key, text in grid.symbols.items() if key in rows[0]},
            models=json.dumps(files),
            code=digest("store"),
        run:
            from fadeout.workflow.store import write_grid

            Path(log[0]).write_text(f"{len(params.rows)} points\n")
            write_grid(output[0], params.rows, params.symbols, json.loads(params.models))

    rule:
        name:
            f"{paper}_{name}" + ("_shard" if shards > 1 else "")
        input:
            grid=grid_path,
            models=list(files.values()),
        output:
            f"results/shards/{job}.parquet" if shards > 1 else path,
        log:
            f"results/logs/{job}.log",
        benchmark:
            f"results/benchmarks/{job}.tsv"
        priority: round(seconds / shards) + 1
        group:
            "small" if small else None
        threads: 1
        resources:
            mem_mb=growing(mem_mb),
            runtime=growing(10 if small else 30),
        params:
            script=near(script),
            shard=lambda wildcards: wildcards.get("shard", 0),
            models=json.dumps(files),
            seed=json.dumps(CONFIG.seed if sampled else None),
            code=digest("compute", script),
        shell:
            "{PYTHON:q} -m fadeout.workflow.step compute {params.script:q} {input.grid:q} {output:q}"
            " --shard {params.shard:q} --models {params.models:q} --seed {params.seed} > {log:q} 2>&1"

    if shards > 1:

        rule:
            name:
                f"{paper}_{name}"
            input:
                expand(f"results/shards/{job}.parquet", shard=range(shards)),
            output:
                path,
            log:
                f"results/logs/{paper}/{name}.log",
            benchmark:
                f"results/benchmarks/{paper}/{name}.tsv"
            priority: 1000
            localrule: True
            threads: 1
            resources:
                mem_mb=1000,
                runtime=5,
            run:
                from fadeout.workflow.store import merge

                Path(log[0]).write_text(f"{len(input)} shards\n")
                merge(output[0], list(input))


def figure(paper, name, tables, *, ours=(), where=None, script=None):
    """Declare the rule that draws a figure from `tables`: names, or a mapping from argument to name.

    `ours` lists the parameters that the paper does not give, or is `"all"`. `where` is a pandas query
    for the rows that the figure shows, if not all.
    """
    stem = script or f"{paper}/{name}"
    script = ROOT / "scripts" / f"{stem}.py"
    caption = ROOT / "workflow" / "report" / f"{stem}.rst"
    tables = tables if isinstance(tables, dict) else {table: table for table in tables}
    pdf, png = (f"results/figures/{paper}/{name}.{kind}" for kind in ("pdf", "png"))
    FIGURES.append(
        {
            "paper": paper,
            "name": name,
            "stem": stem,
            "where": where,
            "tables": list(tables.values()),
            "scripts": [
                TABLES[paper, t].relative_to(ROOT).as_posix() for t in tables.values() if (paper, t) in TABLES
            ],
            "ours": ours if ours == "all" else list(ours),
        }
    )

    rule:
        name:
            f"{paper}_{name}"
        input:
            [data(paper, table) for table in tables.values()],
        output:
            pdf,
            report(png, caption=str(caption), category=paper, labels={"figure": name}),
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
            script=near(script),
            names=list(tables),
            where=["--where", where] if where else [],
            code=digest("draw", script),
        shell:
            "{PYTHON:q} -m fadeout.workflow.step draw {params.script:q} --tables {input:q}"
            " --names {params.names:q} {params.where:q} --outputs {output:q} > {log:q} 2>&1"


def products(paper):
    """Every table and figure, which a target must name for Snakemake to miss a deleted one."""
    figures = [entry for entry in FIGURES if entry["paper"] == paper]
    tables = [name for owner, name in TABLES if owner == paper] + [t for f in figures for t in f["tables"]]
    return [data(paper, name) for name in dict.fromkeys(tables)] + [
        f"results/figures/{paper}/{entry['name']}.{kind}" for entry in figures for kind in ("pdf", "png")
    ]


def target(paper):
    """Declare the target, named after `paper`, for all its tables and figures."""

    rule:
        name:
            paper
        input:
            products(paper),
        localrule: True
