replications: 100
experiments:
  normal:
    simulator: normal.py:simulate
    algorithm: normal.py:fit
    thin: none
