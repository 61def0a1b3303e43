data {
  int N;
  matrix[N, 3] X;
  vector[N] y;
}
parameters {
  real alpha;
  vector[3] beta;
  real<lower=0> sigma;
  real<lower=1> nu;
}
model {
  alpha ~ normal(0, 5);
  beta ~ normal(0, 2);
  sigma ~ gamma(4, 2);
  nu - 1 ~ gamma(2, 0.2);
  y ~ student_t(nu, alpha + X * beta, sigma);
}
