// Sds from 0.3 to 3: a variance that is taken for an sd, or a metric that is inverted.
parameters {
  vector[4] x;
}
model {
  x ~ normal(0, [0.3, 0.6, 1.5, 3]);
}
generated quantities {
  array[4] real exact_x = normal_rng(0, [0.3, 0.6, 1.5, 3]);
}
