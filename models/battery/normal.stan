// Three independent normals: mistakes that show anywhere.
parameters {
  vector[3] x;
}
model {
  x ~ normal(0.5, 1);
}
generated quantities {
  array[3] real exact_x = normal_rng(rep_vector(0.5, 3), 1);
}
