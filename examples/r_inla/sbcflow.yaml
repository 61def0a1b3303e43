experiments:
  counts:
    simulator: model.R:simulate
    algorithm: model.R:fit
    data:
      x: [-1, 0, 1, -1, 0, 1, -1, 0, 1, -1, 0, 1]
      group: [1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]
    observed: [y]
    thin: none
    replications: 100
