"""The code behind the Snakemake workflow. Only its command line is public."""
