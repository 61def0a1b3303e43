# How the Snakemake Workflow Catalog shows this workflow.
usage:
  mandatory-flags:
    desc: >-
      No flag is needed, but the sbcflow package must be installed beside Snakemake, from the same
      tag or branch as is deployed: `pip install "git+<this repository's URL>@<tag>"`.
    flags:
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
