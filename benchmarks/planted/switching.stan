data {
  int N;
  vector[N] y;
}
parameters {
  real<lower=-1, upper=1> rho;
  real<lower=0, upper=1> share;
  real<lower=0> sigma;
}
model {
  (rho + 1) / 2 ~ beta(6, 3);
  share ~ beta(2, 8);
  sigma ~ lognormal(0, 0.5);
  y[1] ~ std_normal();
  for (n in 2:N) {
    target += log_mix(share, normal_lpdf(y[n] | rho * y[n - 1], 4 * sigma),
                      normal_lpdf(y[n] | rho * y[n - 1], sigma));
  }
}
