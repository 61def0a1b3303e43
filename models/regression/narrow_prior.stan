// Wrong on purpose: the simulator's prior for the slope is ten times as wide.
data {
  int<lower=1> N;
  vector[N] X;
  vector[N] y;
}
parameters {
  real alpha;
  real beta;
}
model {
  alpha ~ normal(0, 10);
  beta ~ normal(0, 1);
  y ~ normal(alpha + beta * X, 1.2);
}
