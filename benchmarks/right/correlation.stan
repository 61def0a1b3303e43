data {
  array[8] vector[3] y;
}
parameters {
  cholesky_factor_corr[3] L;
  vector<lower=0>[3] scale;
}
model {
  L ~ lkj_corr_cholesky(2);
  scale ~ lognormal(0, 0.5);
  y ~ multi_normal_cholesky(rep_vector(0, 3), diag_pre_multiply(scale, L));
}
