"""A plain HMC for `--sampler` and the battery, and the same with one mistake at a time."""

import numpy as np


def trajectory(target, x, gradient, momentum, step, count, scales, bug):
    move = step * scales
    momentum = momentum + (bug != "no first half step") * move / 2 * gradient
    for leap in range(count):
        x = x + move * momentum
        density, gradient = target.log_density_gradient(x)
        is_last = leap == count - 1
        if not (is_last and bug == "no last half step"):
            momentum = momentum + move / (1 + is_last) * gradient
    return x, density, gradient, momentum


def transition(target, state, step, scales, rng, bug):
    """The next point with its density and gradient, and the chance that the proposal had."""
    x, density, gradient = state
    width = {"momentum 10% too wide": 1.1, "momentum 2% too wide": 1.02}.get(bug, 1)
    momentum = width * rng.normal(size=target.dim)
    if bug == "uniform momentum":
        momentum = rng.uniform(-1, 1, target.dim)
    count = rng.integers(1, 16)
    *proposal, last = trajectory(target, x, gradient, momentum, step, count, scales, bug)
    kinetic = (last @ last - momentum @ momentum) / (1 if bug == "kinetic energy doubled" else 2)
    gain = proposal[1] - density - (bug != "no kinetic energy") * kinetic
    chance = np.exp(min(gain, 0)) if gain == gain else 0.0
    threshold = -rng.random() if bug == "no accept step" and chance > 1e-10 else rng.random()
    return tuple(proposal) if threshold < chance else state, chance


def hmc(target, draws, rng, warmup=500, bug=None):
    x = rng.uniform(-2, 2, target.dim)
    state, step, scales = (x, *target.log_density_gradient(x)), 0.1, np.ones(target.dim)
    points = []
    while len(points) < warmup + draws:
        before, done = state, len(points)
        state, chance = transition(target, state, step, scales, rng, bug)
        if done < warmup or bug == "adaptation never stops":
            step *= np.exp((chance - 0.8) * (0.1 if 0.8 * warmup < done < warmup else 0.5))
        if done in (warmup // 5, 2 * warmup // 5, 3 * warmup // 4):
            scales = np.sqrt(np.var(points[done // 2 :], axis=0) + 1e-3 * scales**2)
        if bug != "rejections not kept" or state is not before or done < warmup:
            points.append(state[0])
    return np.array(points[warmup:])


def hmc_step(target, x, rng, bug=None):
    """One transition, with a step size that is drawn since it cannot be tuned."""
    state = (x, *target.log_density_gradient(x))
    return transition(target, state, rng.uniform(0.05, 0.5), 1, rng, bug)[0][0]


def mala(target, draws, rng, warmup=2000, thin=5, bug=None):
    """Langevin's proposal, whose Hastings term is easily forgotten."""
    x = rng.uniform(-2, 2, target.dim)
    (density, gradient), step, scales = target.log_density_gradient(x), 0.1, np.ones(target.dim)
    points = []
    for done in range(warmup + thin * draws):
        move, noise = step * scales, rng.normal(size=target.dim)
        proposal = x + move * (move / 2 * gradient + noise)
        there, slopes = target.log_density_gradient(proposal)
        back = noise + move / 2 * (gradient + slopes)
        gain = there - density - (bug != "no Hastings term") * (back @ back - noise @ noise) / 2
        chance = np.exp(min(gain, 0)) if gain == gain else 0.0
        if rng.random() < chance:
            x, density, gradient = proposal, there, slopes
        if done < warmup:
            step *= np.exp((chance - 0.57) * (0.05 if done > 0.8 * warmup else 0.3))
        if done in (warmup // 5, 2 * warmup // 5, 3 * warmup // 4):
            scales = np.sqrt(np.var(points[done // 2 :], axis=0) + 1e-3 * scales**2)
        points.append(x)
    return np.array(points[warmup::thin])


def distorted(target, draws, rng, bias=0.0, ratio=1.0):
    """Right draws, which are then moved by `bias` sds and narrowed to `ratio` of their sd."""
    points = hmc(target, draws, rng)
    mean = points.mean(axis=0)
    return mean + ratio * (points - mean) + bias * points.std(axis=0)
