// Generators that stanli 0.24 lacks, built from those it has. One function to a paragraph, each
// after those that it calls.

array[] int multinomial_rng(vector theta, int N) {
  int K = rows(theta);
  array[K] int counts;
  int left = N;
  if (!(min(theta) >= 0 && abs(sum(theta) - 1) < 1e-8)) reject("multinomial: not a simplex");
  for (k in 1:K) {
    real mass = sum(theta[k:K]);
    counts[k] = binomial_rng(left, mass > 0 ? fmin(theta[k] / mass, 1) : 0.0);
    left -= counts[k];
  }
  return counts;
}

array[] int multinomial_logit_rng(vector gamma, int N) {
  return multinomial_rng(softmax(gamma), N);
}

array[] int dirichlet_multinomial_rng(vector alpha, int N) {
  return multinomial_rng(dirichlet_rng(alpha), N);
}

int ordered_logistic_rng(real eta, vector c) {
  real latent = logistic_rng(eta, 1);
  int category = 1;
  for (k in 1:rows(c)) category += latent > c[k];
  return category;
}

int ordered_probit_rng(real eta, vector c) {
  real latent = normal_rng(eta, 1);
  int category = 1;
  for (k in 1:rows(c)) category += latent > c[k];
  return category;
}

int discrete_range_rng(int low, int high) {
  return low - 1 + categorical_rng(rep_vector(1.0 / (high - low + 1), high - low + 1));
}

int neg_binomial_rng(real alpha, real beta) {
  return neg_binomial_2_rng(alpha / beta, alpha);
}

real beta_proportion_rng(real mu, real kappa) {
  return beta_rng(mu * kappa, (1 - mu) * kappa);
}

real skew_normal_rng(real xi, real omega, real alpha) {
  real folded = abs(normal_rng(0, omega));
  return xi + (alpha * folded + normal_rng(0, omega)) / sqrt(1 + square(alpha));
}

real pareto_rng(real y_min, real alpha) {
  return y_min * exp(exponential_rng(alpha));
}

real rayleigh_rng(real sigma) {
  return weibull_rng(2, sqrt2() * sigma);
}

real frechet_rng(real alpha, real sigma) {
  return 1 / weibull_rng(alpha, 1 / sigma);
}

vector multi_student_t_rng(real nu, vector mu, matrix Sigma) {
  real spread = sqrt(nu / chi_square_rng(nu));
  return mu + spread * multi_normal_rng(rep_vector(0, rows(mu)), Sigma);
}

matrix lkj_corr_cholesky_rng(int K, real eta) {
  matrix[K, K] L = rep_matrix(0, K, K);
  for (i in 1:K) {
    real left = 1;
    for (j in 1:(i - 1)) {
      real shape = eta + (K - 1 - j) / 2.0;
      real partial = 2 * beta_rng(shape, shape) - 1;
      L[i, j] = partial * sqrt(left);
      left *= 1 - square(partial);
    }
    L[i, i] = sqrt(left);
  }
  return L;
}

matrix lkj_corr_rng(int K, real eta) {
  return multiply_lower_tri_self_transpose(lkj_corr_cholesky_rng(K, eta));
}

matrix wishart_rng(real nu, matrix Sigma) {
  int K = rows(Sigma);
  matrix[K, K] A = rep_matrix(0, K, K);
  for (i in 1:K) {
    A[i, i] = sqrt(chi_square_rng(nu - i + 1));
    for (j in 1:(i - 1)) A[i, j] = std_normal_rng();
  }
  return multiply_lower_tri_self_transpose(cholesky_decompose(Sigma) * A);
}

matrix inv_wishart_rng(real nu, matrix Sigma) {
  return inverse_spd(wishart_rng(nu, inverse_spd(Sigma)));
}
