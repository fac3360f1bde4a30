# ./reproduce --profile profiles/slurm; docs/cluster.md shows how to set an account or a partition.
# Snakemake's Slurm plugin waits for ever after an outage of squeue, or for a job that was preempted or
# forgotten. So this profile adds the site's settings to the scripts of profiles/cluster-generic.
executor: cluster-generic
cluster-generic-submit-cmd: submit
cluster-generic-status-cmd: ../cluster-generic/status
cluster-generic-cancel-cmd: ../cluster-generic/cancel
jobs: 100
max-status-checks-per-second: 5
# Each retry doubles the job's memory and time.
retries: 2
latency-wait: 60

# Cheap tables go to the queue eight at a time, and run one after another on one core.
cores: 1
group-components:
  small: 8
# Grids, joins, figures and the page take seconds, and stay on this machine.
local-cores: 2
