data {
  vector[10] y;
}
parameters {
  real mu;
  real<lower=0> variance;
}
model {
  variance ~ inv_gamma(3, 2);
  mu ~ normal(0, sqrt(variance));
  y ~ normal(mu, sqrt(variance));
}
