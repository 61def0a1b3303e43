data {
  int<lower=1> N;
  vector[N] X;
}
generated quantities {
  real alpha = normal_rng(0, 10);
  real beta = normal_rng(0, 10);
  array[N] real y = normal_rng(alpha + beta * X, 1.2);
}
