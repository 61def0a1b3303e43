data {
  vector[20] x;
  array[20] int<lower=1, upper=4> y;
}
parameters {
  real slope;
  ordered[3] cuts;
}
model {
  slope ~ std_normal();
  cuts ~ normal(0, 2);
  y ~ ordered_logistic(slope * x, cuts);
}
