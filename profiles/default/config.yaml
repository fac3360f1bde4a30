# Snakemake reads this on every run, on top of any other profile. A key here replaces the same key of a
# cluster profile whole, so resources are set in the rules instead.
scheduler: greedy
rerun-incomplete: true
# Writing a grid or joining shards takes milliseconds in a thread, but seconds in a process of its own.
force-use-threads: true
# A table that is newer than what was made from it, but no different, reruns nothing. The default stops at 1 MB.
max-checksum-file-size: 1GB
