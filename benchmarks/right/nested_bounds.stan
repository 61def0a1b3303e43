data {
  vector[3] y;
}
parameters {
  real low;
  real<lower=low> high;
  real<lower=low, upper=high> middle;
}
model {
  low ~ std_normal();
  high - low ~ gamma(2, 1);
  middle ~ uniform(low, high);
  y ~ normal([low, middle, high]', 0.5);
}
