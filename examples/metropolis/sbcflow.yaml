replications: 500
experiments:
  metropolis: &metropolis
    simulator: sampler.py:simulate
    algorithm: sampler.py:fit
    data: {n: 5}
    derived: {log_likelihood: sampler.py:log_likelihood}
    filter: sampler.py:is_plausible
  forgotten_jacobian:
    <<: *metropolis
    options: {jacobian: false}
