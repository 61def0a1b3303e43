// Neal's funnel, whose neck is too narrow for most samplers.
parameters {
  real v;
  vector[5] x;
}
model {
  v ~ normal(0, 3);
  x ~ normal(0, exp(v / 2));
}
generated quantities {
  real exact_v = normal_rng(0, 3);
  array[5] real exact_x = normal_rng(rep_vector(0, 5), exp(exact_v / 2));
}
