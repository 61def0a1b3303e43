data {
  int<lower=1> N;
  array[N] real x;
  vector[N] y;
}
parameters {
  real<lower=0> length_scale;
  real<lower=0> amplitude;
  real<lower=0> noise;
}
model {
  length_scale ~ lognormal(0, 0.5);
  amplitude ~ lognormal(0, 0.5);
  noise ~ lognormal(-1, 0.5);
  matrix[N, N] covariance = add_diag(gp_exp_quad_cov(x, amplitude, length_scale), noise);
  y ~ multi_normal(rep_vector(0, N), covariance);
}
