data {
  int<lower=1> J;
  vector<lower=0>[J] sigma;
}
generated quantities {
  real mu = normal_rng(0, 5);
  real tau = abs(normal_rng(0, 5));
  vector[J] theta_raw = to_vector(normal_rng(zeros_vector(J), 1));
  vector[J] theta = mu + tau * theta_raw;
  array[J] real y = normal_rng(theta, sigma);
}
