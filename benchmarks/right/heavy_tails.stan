data {
  vector[10] y;
}
parameters {
  real location;
  real<lower=0> scale;
  real<lower=1> nu;
}
model {
  location ~ cauchy(0, 1);
  scale ~ cauchy(0, 1);
  nu - 1 ~ exponential(0.5);
  y ~ student_t(nu, location, scale);
}
