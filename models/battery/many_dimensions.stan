// Thirty normals: small mistakes that add up over the coordinates.
parameters {
  vector[30] x;
}
model {
  x ~ normal(0, 1);
}
generated quantities {
  array[30] real exact_x = normal_rng(rep_vector(0, 30), 1);
}
