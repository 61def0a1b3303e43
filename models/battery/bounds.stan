// Bounded parameters, whose unconstrained densities are lopsided.
parameters {
  real<lower=0> rate;
  real<lower=0, upper=1> chance;
  real<lower=-1, upper=3> flat;
}
model {
  rate ~ gamma(2, 1);
  chance ~ beta(2, 5);
}
generated quantities {
  real exact_rate = gamma_rng(2, 1);
  real exact_chance = beta_rng(2, 5);
  real exact_flat = uniform_rng(-1, 3);
}
