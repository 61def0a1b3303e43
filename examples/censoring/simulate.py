import numpy as np

END_OF_TRIAL = 4.0


def simulate(rng, data):
    baseline, effect = rng.normal(1, 0.5), rng.normal(0, 0.5)
    shape = rng.lognormal(0, 0.3)
    scale = np.exp(baseline + effect * data["treated"])
    lifetime = scale * rng.weibull(shape, len(scale))
    return {
        "baseline": baseline,
        "effect": effect,
        "shape": shape,
        "years": np.minimum(lifetime, END_OF_TRIAL),
        "died": lifetime < END_OF_TRIAL,
    }
