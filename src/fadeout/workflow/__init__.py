"""The machinery of the Snakemake workflow. Nothing here is public but its command line."""
