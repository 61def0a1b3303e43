// A simplex, which has fewer coordinates than elements.
parameters {
  simplex[4] share;
}
model {
  share ~ dirichlet([2, 3, 1.5, 4]');
}
generated quantities {
  vector[4] exact_share = dirichlet_rng([2, 3, 1.5, 4]');
}
