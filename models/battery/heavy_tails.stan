// Student's t with 4 degrees of freedom: tails that are cut short.
parameters {
  vector[2] x;
}
model {
  x ~ student_t(4, 0, 1);
}
generated quantities {
  array[2] real exact_x = student_t_rng(4, rep_vector(0, 2), 1);
}
