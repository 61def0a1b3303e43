// A bent ridge, which no linear map straightens.
parameters {
  real x;
  real y;
}
model {
  x ~ normal(0, 1);
  y ~ normal(0.4 * (square(x) - 1), 1);
}
generated quantities {
  real exact_x = normal_rng(0, 1);
  real exact_y = normal_rng(0.4 * (square(exact_x) - 1), 1);
}
