# The spatial model in R-INLA. r_fitter.py calls these functions and checks what they return.

# Built from finite-element matrices, so that no mesh package is needed.
# The two hyperparameters are log range and log sigma.
matern_model <- function(mass, stiffness, range_rate, sigma_rate) {
  log_root8 <- log(8) / 2
  model <- INLA::inla.spde2.generic(
    M0 = Matrix::sparseMatrix(seq_along(mass), seq_along(mass), x = mass),
    M1 = stiffness,
    M2 = stiffness %*% Matrix::Diagonal(x = 1 / mass) %*% stiffness,
    B0 = cbind(-log(4 * pi) / 2 - log_root8, 1, -1),
    B1 = cbind(2 * log_root8, -2, 0),
    B2 = 1,
    theta.mu = c(0, 0), theta.Q = diag(2), transform = "identity"
  )
  model$f$hyper.default <- list(
    theta1 = list(
      prior = "pcmatern", param = c(range_rate, sigma_rate, 2),
      initial = log(range_rate / log(2)), fixed = FALSE
    ),
    theta2 = list(initial = log(log(2) / sigma_rate), fixed = FALSE)
  )
  model
}

fit_survey <- function(y, size, at_households, mass, stiffness, priors, mode, verbose) {
  field_model <- matern_model(mass, stiffness, priors$field[1], priors$field[2])
  noise_prior <- list(prec = list(prior = priors$noise_family, param = priors$noise))
  stack <- INLA::inla.stack(
    data = list(y = y, size = size),
    A = list(at_households, 1),
    effects = list(
      list(field = seq_along(mass)),
      list(beta0 = rep(1, length(y)), household = seq_along(y))
    ),
    compress = FALSE, remove.unused = FALSE
  )
  INLA::inla(
    y ~ -1 + beta0 + f(field, model = field_model) +
      f(household, model = "iid", hyper = noise_prior),
    family = "binomial", Ntrials = size, data = INLA::inla.stack.data(stack),
    control.predictor = list(A = INLA::inla.stack.A(stack)),
    # beta0 is a covariate to INLA, so mean.intercept and prec.intercept would be ignored.
    control.fixed = list(mean = priors$beta0[1], prec = priors$beta0[2]),
    # internal.opt picks the order of sums by timing them, so no seed would repeat a fit.
    control.compute = list(config = TRUE, internal.opt = FALSE),
    inla.mode = mode, num.threads = "1:1", verbose = verbose
  )
}

# The priors that the fit really used, in the layout of fit_survey's argument.
priors_used <- function(result) {
  fixed <- c(result$all.hyper$fixed, result$all.hyper$linear)
  beta0 <- Filter(function(term) term$label == "beta0", fixed)[[1]]
  first_hyper <- function(name) {
    Filter(function(term) term$hyperid == name, result$all.hyper$random)[[1]]$hyper[[1]]
  }
  field <- first_hyper("field")
  noise <- first_hyper("household")
  list(
    beta0 = as.numeric(c(beta0$prior.mean, beta0$prior.prec)),
    field_family = as.character(field$prior), field = as.numeric(field$param),
    noise_family = as.character(noise$prior), noise = as.numeric(noise$param)
  )
}

draw_posterior <- function(result, draws, seed) {
  set.seed(seed)
  samples <- INLA::inla.posterior.sample(
    draws, result,
    selection = list(field = 0, beta0 = 1), seed = seed, num.threads = "1:1",
    parallel.configs = FALSE, add.names = FALSE
  )
  term <- sub(":.*", "", rownames(samples[[1]]$latent))
  # They come sorted by integration point, so any subset of them would be biased.
  samples <- samples[sample.int(draws)]
  latent <- vapply(samples, function(one) as.numeric(one$latent), numeric(length(term)))
  # Those samples' hyperparameters take only the 15 integration points, too few to rank against.
  hyper <- INLA::inla.hyperpar.sample(max(draws, 2), result, intern = TRUE)
  hyper <- hyper[seq_len(draws), , drop = FALSE]
  list(
    beta0 = latent[term == "beta0", ],
    field = latent[term == "field", , drop = FALSE],
    range = exp(hyper[, "log(Range) for field"]),
    sigma = exp(hyper[, "log(Stdev) for field"]),
    tau = exp(-hyper[, "Log precision for household"] / 2)
  )
}

mode_is_suspect <- function(result) isTRUE(result$mode$mode.status > 0)

# What the inla program prints if it cannot even start, and otherwise nothing.
program_problem <- function() {
  program <- tryCatch(INLA::inla.getOption("inla.call"), error = function(error) NULL)
  if (is.null(program)) {
    return(character())
  }
  said <- suppressWarnings(system(paste(shQuote(program), "-V 2>&1; echo $?"), intern = TRUE))
  if (said[length(said)] == "0") character() else c(paste0(program, ":"), said[-length(said)])
}
