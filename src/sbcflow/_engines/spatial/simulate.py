"""One draw of the parameters and the data from the spatial model."""

import numpy as np
from scipy.special import expit

from sbcflow._engines.spatial.priors import read_priors
from sbcflow._engines.spatial.survey import survey_of
from sbcflow._engines.spatial.tails import inverse_tail
from sbcflow._types import Values


def simulate_survey(rng: np.random.Generator, data: Values) -> Values:
    survey, priors = survey_of(data), read_priors(data)
    beta0 = rng.normal(priors.beta0.mean, priors.beta0.sd)
    range_, sigma, tau = (
        float(inverse_tail(prior, rng.random()))
        for prior in (priors.range, priors.sigma, priors.tau)
    )
    field = survey.spde.draw(range_, sigma, rng)
    logits = rng.normal(beta0 + (survey.at_clusters @ field)[survey.household_cluster], tau)
    return {
        "y": rng.binomial(survey.household_size, expit(logits)),
        "beta0": beta0,
        "range": range_,
        "sigma": sigma,
        "tau": tau,
        "prevalence": survey.prevalence(beta0 + survey.at_regions @ field),
        "field": field,
    }
