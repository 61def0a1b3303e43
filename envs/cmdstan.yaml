# core.yaml plus CmdStan, which brings its own compiler and sets CMDSTAN on activation.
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
  - cmdstan=2.39
  - pip
  - pip:
      - stanli==0.24.0
      - cmdstanpy==2.0.0
