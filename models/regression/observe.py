"""The regression's likelihood as a simulator, which Geweke's test needs."""


def observe(rng, params, data):
    return {"y": rng.normal(params["alpha"] + params["beta"] * data["X"], 1.2)}
