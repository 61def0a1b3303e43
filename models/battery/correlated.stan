// Neighbours correlate at 0.9: mistakes in a metric or in a joint update.
parameters {
  vector[3] x;
}
model {
  x[1] ~ normal(0, 1);
  x[2:3] ~ normal(0.9 * x[1:2], sqrt(0.19));
}
generated quantities {
  vector[3] exact_x;
  exact_x[1] = normal_rng(0, 1);
  for (i in 2:3) exact_x[i] = normal_rng(0.9 * exact_x[i - 1], sqrt(0.19));
}
