# The rules behind every table. Each paper's file calls `table`.

import json
import os
import sys
from pathlib import Path

from fadeout.workflow.digest import code_digest, model_digest
from fadeout.workflow.location import MODELS, ROOT

PYTHON = sys.executable

# On a cluster, tables up to this cost share a job, since each would wait longer in the queue than it runs.
SMALL_SECONDS, SMALL_MB = 6, 1000
# The first request for time. At the default config it leaves room for a slow node and a cold kernel cache.
SMALL_MINUTES, LARGE_MINUTES = 10, 30
# Above any table's priority: these steps take milliseconds, and others wait for them.
FIRST = 1000
# What the user has set for single rules, with --set-resources or in a profile.
OWN_RESOURCES = workflow.resource_settings.overwrite_resources

# Each declared table's script, by (paper, name).
TABLES = {}


def near(path):
    """Relative to the working directory if inside it, so that moving a checkout reruns nothing."""
    path = Path(path).absolute()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def untracked(value):
    """A parameter whose change reruns nothing. Snakemake leaves out those that may derive from the input."""
    return lambda wildcards, input: value


def digest(step, *files):
    """A parameter that changes with a job's code. As a function, it is worked out only for the jobs in use."""
    return lambda wildcards: code_digest(step, *files)


def growing(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def data(paper, name):
    return f"results/data/{paper}/{name}.parquet"


def table(paper, name, grid, *, script=None, sampled=False, seconds=1, mem_mb=1000, models=None, searched=()):
    """Declare the rules that write `grid`, compute its shards with a script, and join them.

    `script` is a file of scripts/, by default `<paper>/<name>`. `seconds` is a rough cost at the default
    config, so that long jobs start first. `models` gives the arguments of `load_model` by a model's name.
    `searched` has further parameter values at which the script reads its model.
    """
    script = ROOT / "scripts" / f"{script or f'{paper}/{name}'}.py"
    path = data(paper, name)
    rows = grid.rows()
    shards = 1 + max(row["shard"] for row in rows)
    used = dict.fromkeys(row["model"] for row in rows if "model" in row)
    # A model's file is no input: its date and its path do not matter, and Snakemake would interpret the path.
    files = {model: models[model] if models else {"path": str(MODELS / f"{model}.yaml")} for model in used}
    try:
        contents = {
            model: model_digest(file, [*(row for row in rows if row.get("model") == model), *searched])
            for model, file in files.items()
        }
    except InputError as error:
        raise WorkflowError(str(error)) from None
    grid_path = f"results/grids/{paper}/{name}.parquet"
    job = f"{paper}/{name}" + (f"/{{shard}}-of-{shards}" if shards > 1 else "")
    TABLES[paper, name] = script
    # The cost of a user's study is not known.
    small = paper != "studies" and shards == 1 and seconds <= SMALL_SECONDS and mem_mb <= SMALL_MB

    rule:
        name:
            f"{paper}_{name}_grid"
        output:
            grid_path,
        log:
            f"results/logs/{paper}/{name}.grid.log",
        benchmark:
            f"results/benchmarks/{paper}/{name}.grid.tsv"
        priority: FIRST
        localrule: True
        threads: 1
        resources:
            mem_mb=500,
            runtime=5,
        params:
            rows=rows,
            symbols={key: text for key, text in grid.symbols.items() if key in rows[0]},
            models=contents,
            files=untracked(json.dumps(files)),
            code=digest("steps.store"),
        run:
            from fadeout.workflow.steps.store import write_grid

            Path(log[0]).write_text(f"{len(params.rows)} points\n")
            write_grid(output[0], params.rows, params.symbols, json.loads(params.files))

    rule:
        name:
            f"{paper}_{name}" + ("_shard" if shards > 1 else "")
        input:
            grid=grid_path,
        output:
            f"results/shards/{job}.parquet" if shards > 1 else path,
        log:
            f"results/logs/{job}.log",
        benchmark:
            f"results/benchmarks/{job}.tsv"
        priority: round(seconds / shards) + 1
        # The rules of a group must agree in partition, account and the like.
        group:
            "small" if small and f"{paper}_{name}" not in OWN_RESOURCES else None
        threads: 1
        resources:
            mem_mb=growing(mem_mb),
            runtime=growing(SMALL_MINUTES if small else LARGE_MINUTES),
        params:
            script=untracked(near(script)),
            shard=lambda wildcards: wildcards.get("shard", 0),
            models=contents,
            files=untracked(json.dumps(files)),
            seed=json.dumps(CONFIG.seed if sampled else None),
            code=digest("steps.compute", script),
        shell:
            "{PYTHON:q} -m fadeout.workflow.step steps.compute {params.script:q} {input.grid:q} {output:q}"
            " --shard {params.shard:q} --models {params.files:q} --seed {params.seed} > {log:q} 2>&1"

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
            priority: FIRST
            localrule: True
            threads: 1
            resources:
                mem_mb=1000,
                runtime=5,
            params:
                code=digest("steps.store"),
            run:
                from fadeout.workflow.steps.store import merge

                Path(log[0]).write_text(f"{len(input)} shards\n")
                merge(output[0], list(input))
