# For any scheduler: copy this folder, adapt submit, status and cancel, and pass the copy to --profile.
executor: cluster-generic
cluster-generic-submit-cmd: submit
cluster-generic-status-cmd: status
cluster-generic-cancel-cmd: cancel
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
