data {
  array[8] vector[3] y;
}
parameters {
  vector[3] mu;
  cov_matrix[3] Sigma;
}
model {
  mu ~ std_normal();
  Sigma ~ inv_wishart(6, diag_matrix(rep_vector(1, 3)));
  y ~ multi_normal(mu, Sigma);
}
