data {
  vector[5] y;
}
parameters {
  real<lower=0> edge;
}
model {
  edge ~ lognormal(0, 1);
  y ~ uniform(0, edge);
}
