"""HIV prevalence in a household survey (section 6.4 of the paper).

    y[j] ~ Binomial(size[j], inverse_logit(beta0 + S(cluster of j) + epsilon[j]))
    epsilon[j] ~ Normal(0, tau)
    S ~ Matérn field with the given range and sigma, through the SPDE approximation

`data` holds the survey design and the block in priors.yaml.
"""

from sbcflow._engines.spatial.simulate import simulate_survey


def simulate(rng, data):
    return simulate_survey(rng, data)
