data {
  int N;
  matrix[N, 3] X;
  vector[N] exposure;
  array[N] int<lower=0> y;
}
parameters {
  real alpha;
  vector[3] beta;
  real<lower=0> phi;
}
model {
  alpha ~ normal(1, 0.5);
  beta ~ normal(0, 0.3);
  phi ~ lognormal(1, 0.5);
  y ~ neg_binomial_2_log(alpha + X * beta + log(exposure), phi);
}
