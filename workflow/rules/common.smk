# The rules behind every table. Each paper's file calls `table`.

import json
import os
import sys
from pathlib import Path

from fadeout.workflow.digest import code_digest
from fadeout.workflow.location import MODELS, PACKAGE, ROOT

PYTHON = sys.executable

# Each declared table's script, by (paper, name).
TABLES = {}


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
