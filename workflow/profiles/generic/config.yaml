# SBCFLOW_SCHEDULER=pbs snakemake --profile workflow/profiles/generic
# Needs snakemake-executor-plugin-cluster-generic. The commands for pbs, sge, lsf and slurm are in
# scheduler.sh: add your queue or account there, or another scheduler.
executor: cluster-generic
cluster-generic-submit-cmd: submit.sh
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: cancel.sh
# The most jobs that are queued or running at once.
jobs: 200
# The most cores of the login node that the short steps may use at once.
local-cores: 2
# Memory and run time grow with each attempt.
retries: 2
rerun-incomplete: true
# The workflow locks its results folder itself.
nolock: true
# Seconds for a job's files to show on a shared file system.
latency-wait: 60
max-status-checks-per-second: 5
