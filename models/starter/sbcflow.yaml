seed: 1
experiments:
  my_model:
    simulator: simulate.stan  # or simulate.py:function
    model: model.stan
    data: data.json           # fixed inputs, given to both
    algorithm: nuts           # advi, advi_fullrank, pathfinder, laplace, or fit.py:function
    replications: 500         # raising this later fits only the new ones
    stop_early: true          # once a failure is sure
    options: {adapt_delta: 0.8}
