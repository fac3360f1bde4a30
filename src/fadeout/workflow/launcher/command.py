"""`fadeout reproduce`, up to the point where it needs Snakemake, which takes a second to import."""

from fadeout.workflow.paper import Papers
from fadeout.workflow.step import collect_rarely

USAGE = """\
usage: fadeout reproduce [TARGET ...] [Snakemake options]

Regenerate the tables and figures into ./results, on all cores. Running it again finishes
an interrupted run, and otherwise redoes only what has changed.

targets:
  all                     everything, and results/index.html (the default)
  PAPER, PAPER_fig01      one paper or figure, as in chen2016 or chen2016_fig04
  studies                 the studies of your config, without the papers

common options:
  --configfile FILE       override parts of the config; config/quick.yaml is a small run
  --config KEY=VALUE      the same for one key, as in seed=2
  --cores N               use N cores
  --directory DIR         work in DIR
  --profile DIR           run on a cluster: profiles/slurm or profiles/cluster-generic
  --dry-run               show what would be done, and why
  --printshellcmds        show Snakemake's account of each job, in place of the progress bar
  --list                  list every rule
  --report [FILE]         write Snakemake's report, by default to report.html
  --unlock                clear the lock of a dead run, when a message asks for it

`snakemake --help` lists the other options."""


def reproduce(arguments: list[str], papers: Papers) -> int:
    """Run the workflow in the working directory with Snakemake's `arguments`; return the exit status."""
    if {"-h", "--help"} & set(arguments):
        print(USAGE)
        return 0
    collect_rarely()
    from fadeout.workflow.launcher.controller import control

    return control(arguments, papers)
