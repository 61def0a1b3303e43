experiments:
  logistic:
    simulator: model.py:simulate
    algorithm: model.py:fit
    data: {x: [-2, -1.5, -1, -0.5, 0, 0, 0.5, 1, 1.5, 2]}
    replications: 100
    draws: 63
