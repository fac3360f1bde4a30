# The claims table and the results page.

from fadeout.workflow.page.provenance import commit

PAPER_TABLES = [data(paper, name) for paper, name in TABLES if paper != "studies"]
PAPERS = list(dict.fromkeys(paper for paper, _ in TABLES if paper != "studies"))
# The script that the claims' job runs, to get each paper's checks.
REGISTRY = Path(registry.__file__).resolve()


rule claims:
    input:
        PAPER_TABLES,
    output:
        report("results/claims.parquet", caption="../report/claims.rst", category="claims"),
    log:
        "results/logs/claims.log",
    benchmark:
        "results/benchmarks/claims.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        script=untracked(near(REGISTRY)),
        code=digest("claims.judge", REGISTRY),
    shell:
        "{PYTHON:q} -m fadeout.workflow.step claims.judge {params.script:q} {output:q} {input:q}"
        " > {log:q} 2>&1"


def page_inputs(wildcards):
    """There is one page. For the target `studies` it waits for those alone, and shows what else is there."""
    targets = set(workflow.dag_settings.targets)
    if "studies" in targets and not targets & {"all", "page", "results/index.html"}:
        return products("studies")
    return ["results/claims.parquet", *(file for paper in (*PAPERS, "studies") for file in products(paper))]


rule page:
    input:
        page_inputs,
    output:
        page="results/index.html",
        summary="results/summary.txt",
    log:
        "results/logs/page.log",
    benchmark:
        "results/benchmarks/page.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        figures=json.dumps(FIGURES),
        papers=json.dumps(
            {
                name: {"label": paper.label, "url": paper.url, "conclusion": paper.conclusion}
                for name, paper in registry.PAPERS.items()
            }
        ),
        commit=lambda wildcards: f"--commit={commit(ROOT)}",
        # The launcher has merged all of the user's changes to the config into one file.
        config=untracked([f"--config={file}" for file in workflow.overwrite_configfiles if config]),
        code=digest(
            "page.write",
            *sorted((ROOT / "workflow" / "report").rglob("*.*")),
            # The page comes with copies of these.
            *ROOT.glob("docs/differences.md"),
            *TABLES.values(),
            *(ROOT / "scripts" / f"{entry['stem']}.py" for entry in FIGURES),
        ),
    shell:
        "{PYTHON:q} -m fadeout.workflow.step page.write {output.page:q} {params.figures:q} {params.papers:q}"
        " {params.commit:q} {params.config:q} > {log:q} 2>&1"


rule studies:
    input:
        page_inputs,
        "results/index.html",
    localrule: True
