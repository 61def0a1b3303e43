data {
  int<lower=1> N;
  vector[N] treated;
  vector<lower=0>[N] years;
  array[N] int<lower=0, upper=1> died;
}
parameters {
  real baseline;
  real effect;
  real<lower=0> shape;
}
model {
  baseline ~ normal(1, 0.5);
  effect ~ normal(0, 0.5);
  shape ~ lognormal(0, 0.3);
  for (n in 1:N) {
    real scale = exp(baseline + effect * treated[n]);
    if (died[n] == 1) {
      target += weibull_lpdf(years[n] | shape, scale);
    } else {
      target += weibull_lccdf(years[n] | shape, scale);
    }
  }
}
