data {
  int<lower=1> N;
}
generated quantities {
  real mu = normal_rng(0, 2);
  real sigma = exp(normal_rng(0, 1));
  array[N] real y = normal_rng(rep_vector(mu, N), sigma);
}
