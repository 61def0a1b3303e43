// Gumbel's distribution: mistakes that cancel where a density is symmetric.
parameters {
  vector[2] x;
}
model {
  x ~ gumbel(0, 1);
}
generated quantities {
  array[2] real exact_x = gumbel_rng(rep_vector(0, 2), 1);
}
