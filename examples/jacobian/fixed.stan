data {
  int<lower=1> N;
  vector[N] y;
}
parameters {
  real mu;
  real<lower=0> sigma;
}
model {
  mu ~ normal(0, 2);
  log(sigma) ~ normal(0, 1);
  target += -log(sigma);
  y ~ normal(mu, sigma);
}
