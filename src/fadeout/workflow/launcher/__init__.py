"""`fadeout reproduce`: Snakemake's command line, with a checked config and recovery from crashes."""
