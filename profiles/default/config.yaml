# Snakemake applies this to every run of the Snakefile beside this folder.

# sbcflow has its own lock, which a killed run does not leave behind.
nolock: true
# Every file appears whole or not at all, so one that a killed run left is finished.
ignore-incomplete: true
# The jobs are alike, so the default solver would only add its start-up to each of them.
scheduler: greedy
# Keys and manifests decide what reruns, and Snakemake has no record of the local runner's jobs.
rerun-triggers: mtime
