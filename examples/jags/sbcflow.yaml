replications: 200
experiments:
  poisson: &poisson
    simulator: model.R:simulate
    algorithm: model.R:fit
    data: {x: [-1, -0.5, 0, 0.5, 1]}
  sd_as_precision:
    <<: *poisson
    options: {precision: 0.5}
    expect: fail
