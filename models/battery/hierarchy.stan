// A mild hierarchy, whose scale changes from place to place.
parameters {
  real mu;
  real<lower=0> tau;
  vector[5] theta;
}
model {
  mu ~ normal(0, 1);
  tau ~ lognormal(0.3, 0.3);
  theta ~ normal(mu, tau);
}
generated quantities {
  real exact_mu = normal_rng(0, 1);
  real exact_tau = lognormal_rng(0.3, 0.3);
  array[5] real exact_theta = normal_rng(rep_vector(exact_mu, 5), exact_tau);
}
