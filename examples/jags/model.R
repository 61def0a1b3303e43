# A Poisson regression. JAGS's normal takes a precision, which is easily mistaken for an sd.

simulate <- function(data) {
  beta <- rnorm(2, 0, 0.5)
  list(beta = beta, y = rpois(length(data$x), exp(beta[1] + beta[2] * data$x)))
}

fit <- function(data, draws, seed, precision = 1 / 0.5^2) {
  code <- "model {
    for (j in 1:2) { beta[j] ~ dnorm(0, precision) }
    for (i in 1:length(x)) { y[i] ~ dpois(exp(beta[1] + beta[2] * x[i])) }
  }"
  # JAGS ignores set.seed.
  start <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  given <- list(x = data$x, y = data$y, precision = precision)
  model <- rjags::jags.model(textConnection(code), given, start, n.adapt = 300, quiet = TRUE)
  rjags::coda.samples(model, "beta", draws, progress.bar = "none")
}
