from snakemake_interface_common.exceptions import WorkflowError

from fadeout.errors import InputError
from fadeout.papers import registry
from fadeout.workflow.config import load_config

try:
    CONFIG = load_config(config, registry.PAPERS)
except InputError as error:
    raise WorkflowError(str(error)) from None


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/gottesman2012.smk"
include: "workflow/rules/chen2016.smk"
include: "workflow/rules/dykman2008.smk"
include: "workflow/rules/assaf2009.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/review.smk"


onstart:
    # Only a warning, since one site's profile may serve configs with other shards and studies.
    for name in sorted(OWN_RESOURCES.keys() - {rule.name for rule in workflow.rules}):
        logger.warning(f"set-resources: this config has no rule {name}; --list names its rules.")


rule all:
    default_target: True
    input:
        page_inputs,
        "results/index.html",
    localrule: True
