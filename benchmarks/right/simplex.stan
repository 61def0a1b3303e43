data {
  array[4] int<lower=0> y;
}
parameters {
  real<lower=0> concentration;
  simplex[4] p;
}
model {
  concentration ~ gamma(4, 1);
  p ~ dirichlet(concentration * [0.5, 1, 1, 2]');
  y ~ multinomial(p);
}
