# core.yaml plus R. conda-forge has no R-INLA: Snakemake adds it with r-inla.post-deploy.sh.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - cloudpickle=3.1
  - jinja2=3.1
  - jsonschema=4.26
  - lark=1.3
  - matplotlib-base=3.11
  - numpy=2.4
  - openpyxl=3.1
  - pandas=3.0
  - psutil=7.2
  - pyarrow=25.0
  - pyyaml=6.0
  - rdata=1.0
  - scipy=1.17
  - r-base>=4.4
  - r-fmesher>=0.5
  - r-matrix
  - r-sn
  - rpy2>=3.5.17,<4
  - pip
  - pip:
      - stanli==0.24.0
