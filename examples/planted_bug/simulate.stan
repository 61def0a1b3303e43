// Counts of events at a constant rate, whose prior is a gamma with shape 4 and scale 2: mean 8.
data {
  int<lower=1> N;
}
generated quantities {
  real rate = 2 * gamma_rng(4, 1);
  array[N] int y = poisson_rng(rep_vector(rate, N));
}
