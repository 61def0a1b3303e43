data {
  int N;
  vector[N] x;
  array[N] int<lower=1, upper=6> group;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  real alpha;
  real beta;
  real<lower=0> tau;
  vector[6] z;
}
model {
  alpha ~ normal(-1, 1.5);
  beta ~ normal(0, 1);
  tau ~ exponential(2);
  z ~ std_normal();
  y ~ bernoulli_logit(alpha + beta * x + tau * z[group]);
}
