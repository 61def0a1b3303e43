// Two modes of unequal weight, twelve sds apart.
parameters {
  real x;
  real y;
}
model {
  target += log_mix(0.2, normal_lpdf(x | -6, 1), normal_lpdf(x | 6, 1));
  y ~ normal(0, 1);
}
generated quantities {
  real exact_x = normal_rng(12 * bernoulli_rng(0.8) - 6, 1);
  real exact_y = normal_rng(0, 1);
}
