data {
  matrix[10, 4] x;
  vector[10] y;
}
parameters {
  real<lower=0> tau;
  vector<lower=0>[4] lambda;
  vector[4] beta;
}
model {
  tau ~ cauchy(0, 0.5);
  lambda ~ cauchy(0, 1);
  beta ~ normal(0, tau * lambda);
  y ~ normal(x * beta, 1);
}
