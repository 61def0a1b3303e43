# Counts with a slope and an effect of each group. Replace the formula and the simulator with yours.

simulate <- function(data) {
  intercept <- rnorm(1, 0, 0.5)
  slope <- rnorm(1, 0, 0.5)
  precision <- rgamma(1, shape = 10, rate = 2)
  effect <- rnorm(max(data$group), 0, 1 / sqrt(precision))
  y <- rpois(length(data$x), 3 * exp(intercept + slope * data$x + effect[data$group]))
  list(intercept = intercept, slope = slope, effect = effect, y = y)
}

fit <- function(data, draws, seed) {
  formula <- y ~ x + f(group, model = "iid", hyper = list(prec = list(param = c(10, 2))))
  result <- INLA::inla(
    formula,
    family = "poisson",
    E = rep(3, length(data$y)),
    data = data.frame(y = data$y, x = data$x, group = data$group),
    control.fixed = list(prec.intercept = 4, prec = 4),
    control.compute = list(config = TRUE),
    num.threads = "1:1"
  )
  # They come sorted by hyperparameter, so shuffle them.
  drawn <- sample(INLA::inla.posterior.sample(draws, result, seed = seed, num.threads = "1:1"))
  latent <- t(sapply(drawn, function(each) each$latent[, 1]))
  list(
    intercept = latent[, "(Intercept):1"],
    slope = latent[, "x:1"],
    effect = latent[, paste0("group:", seq_len(max(data$group)))]
  )
}
