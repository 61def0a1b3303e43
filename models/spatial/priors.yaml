# The priors that the paper states. The simulator and the fit both read this block.
priors:
  beta0: {mean: -2.5, sd: 1.5}
  range: {below: 0.1, probability: 0.1}  # Pr(range < 0.1) = 0.1
  sigma: {above: 1, probability: 0.1}  # Pr(sigma > 1) = 0.1
  tau: {above: 1, probability: 0.1}  # Pr(tau > 1) = 0.1
