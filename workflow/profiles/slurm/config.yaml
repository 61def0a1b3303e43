# snakemake --profile workflow/profiles/slurm
# Needs snakemake-executor-plugin-slurm. Flags on the command line override this file.
executor: slurm
# The most jobs that are queued or running at once.
jobs: 200
# The most cores of the login node that the short steps may use at once.
local-cores: 2
# Memory and run time grow with each attempt.
retries: 2
rerun-incomplete: true
# A job that is pre-empted, or whose node fails, queues again and resumes its batch.
slurm-requeue: true
# The workflow locks its results folder itself.
nolock: true
# Seconds for a job's files to show on a shared file system.
latency-wait: 60
# The shortest pause between status queries; the plugin lengthens it while no job finishes.
slurm-init-seconds-before-status-checks: 15

# On a cluster without an accounting database, where `sacct` fails:
# slurm-status-command: squeue

# Where the cluster's defaults will not do:
# default-resources:
#   slurm_account: my_project
#   slurm_partition: short
