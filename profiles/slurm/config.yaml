# ./reproduce --profile profiles/slurm; docs/cluster.md shows how to set an account or a partition.
executor: slurm
jobs: 100
# squeue answers with or without accounting. The plugin's default, sacct, never returns without it.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
# Each retry doubles the job's memory and time.
retries: 2
latency-wait: 60

# Cheap tables go to the queue eight at a time, and run one after another on one core.
cores: 1
group-components:
  small: 8
# Grids, joins, figures and the page take seconds, and stay on this machine.
local-cores: 2
