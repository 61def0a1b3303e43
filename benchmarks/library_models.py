"""The models of libraries.py, and as a script the sides that sbcflow is compared with."""

import sys
import time

import numpy as np

X = np.linspace(-2, 2, 25)
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
PLACEHOLDERS = {"regression": np.zeros(25), "schools": np.zeros(8)}
ADVI_STEPS = 10_000


def pymc_regression():
    import pymc as pm

    with pm.Model() as model:
        alpha, beta = pm.Normal("alpha", 0, 10), pm.Normal("beta", 0, 10)
        pm.Normal("y", alpha + beta * X, 1.2, observed=pm.Data("seen", np.zeros(25)))
    return model


def pymc_schools():
    import pymc as pm

    with pm.Model() as model:
        mu, tau, z = pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 5), pm.Normal("z", shape=8)
        pm.Normal("y", mu + tau * z, ERRORS, observed=pm.Data("seen", np.zeros(8)))
    return model


def numpyro_regression(y=None):
    from numpyro import distributions as dist
    from numpyro import sample

    alpha, beta = sample("alpha", dist.Normal(0, 10)), sample("beta", dist.Normal(0, 10))
    sample("y", dist.Normal(alpha + beta * X, 1.2), obs=y)


def numpyro_schools(y=None):
    from numpyro import distributions as dist
    from numpyro import sample

    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfNormal(5))
    sample("y", dist.Normal(mu + tau * sample("z", dist.Normal().expand([8])), ERRORS), obs=y)


def simuk(name, count):
    """Prints the CPU time up to the end of the first replication, and that of each later one."""
    import simuk

    model, marks = globals()[name], []
    settings = {"chains": 1, "draws": 1000, "tune": 1000}
    if name.startswith("pymc"):
        model, data = model(), None
    else:
        import numpyro

        numpyro.enable_x64()
        model, data = numpyro.infer.NUTS(model), {"y": PLACEHOLDERS[name.partition("_")[2]]}
        settings = {"num_warmup": 1000, "num_samples": 1000}
    for replications in (1, int(count)):
        own = simuk.SBC(
            model, num_simulations=replications, sample_kwargs=dict(settings), seed=1, data_dir=data
        )
        own.run_simulations()
        assert own.simulations
        marks.append(time.process_time())
    print(marks[0], (marks[1] - marks[0]) / int(count))


def bare(name, results):
    """Prints the CPU time of a compiled fit, at the mean length that the workflow needed."""
    import sbcflow

    length = round(sbcflow.Experiment(results).fits.iterations.mean())
    simulate, fit = (_nutpie if name.startswith("pymc") else _numpyro)(globals()[name], length)
    data_sets = simulate(501)
    fit(data_sets[0], 0)
    began = time.process_time()
    for seed, y in enumerate(data_sets[1:]):
        fit(y, seed)
    print((time.process_time() - began) / 500)


def _nutpie(make, length):
    import nutpie
    import pymc as pm

    compiled = nutpie.compile_pymc_model(model := make())
    settings = {"chains": 1, "tune": 1000, "progress_bar": False, "return_raw_trace": True}
    return (
        lambda count: pm.draw(model["y"], count, random_seed=1),
        lambda y, seed: nutpie.sample(
            compiled.with_data(seen=y), draws=length, seed=seed, **settings
        ),
    )


def _numpyro(model, length):
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS, Predictive

    numpyro.enable_x64()

    @jax.jit
    def fit(y, seed):
        mcmc = MCMC(NUTS(model), num_warmup=1000, num_samples=length, progress_bar=False)
        mcmc.run(jax.random.key(seed), y)
        return mcmc.get_samples()

    return (
        lambda count: np.array(Predictive(model, num_samples=count)(jax.random.key(1))["y"]),
        lambda y, seed: jax.block_until_ready(fit(y, seed)),
    )


def bare_advi(name, algorithm):
    """Prints the CPU time of a compiled optimisation, with sbcflow's default settings."""
    build = _pymc_advi if name.startswith("pymc") else _numpyro_advi
    optimize = build(globals()[name], algorithm == "advi_fullrank")
    optimize(0)
    began = time.process_time()
    for seed in range(10):
        optimize(seed)
    print((time.process_time() - began) / 10)


def _pymc_advi(make, is_full):
    import pymc as pm

    with make():
        inference = pm.FullRankADVI() if is_full else pm.ADVI()
        inference.fit(1, progressbar=False)
    return lambda seed: inference.refine(ADVI_STEPS, progressbar=False)


def _numpyro_advi(model, is_full):
    import jax
    import numpyro
    from numpyro.infer import SVI, Predictive, Trace_ELBO, autoguide

    numpyro.enable_x64()
    kind = autoguide.AutoMultivariateNormal if is_full else autoguide.AutoDiagonalNormal
    y = Predictive(model, num_samples=1)(jax.random.key(1))["y"][0]
    svi = SVI(model, kind(model), numpyro.optim.Adam(0.01), Trace_ELBO())
    start = svi.init(jax.random.key(0), y)

    @jax.jit
    def fit(y):
        return jax.lax.fori_loop(0, ADVI_STEPS, lambda _, old: svi.update(old, y)[0], start)

    return lambda seed: jax.block_until_ready(fit(y))


if __name__ == "__main__":
    {"simuk": simuk, "bare": bare, "bare_advi": bare_advi}[sys.argv[1]](*sys.argv[2:])
