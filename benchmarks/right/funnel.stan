data {
  vector[6] y;
}
parameters {
  real v;
  vector[6] x;
}
model {
  v ~ normal(0, 3);
  x ~ normal(0, exp(v / 2));
  y ~ normal(x, 1);
}
