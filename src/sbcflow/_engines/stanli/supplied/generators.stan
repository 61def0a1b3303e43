// Generators that stanli 0.24 lacks, built from those it has. Each comes after those that it calls.
functions {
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
    vector[rows(alpha)] theta = dirichlet_rng(alpha);
    return multinomial_rng(theta, N);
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

  matrix wishart_cholesky_rng(real nu, matrix L) {
    return cholesky_decompose(wishart_rng(nu, multiply_lower_tri_self_transpose(L)));
  }

  matrix inv_wishart_cholesky_rng(real nu, matrix L) {
    return cholesky_decompose(inv_wishart_rng(nu, multiply_lower_tri_self_transpose(L)));
  }

  vector multi_student_t_cholesky_rng(real nu, vector mu, matrix L) {
    real spread = sqrt(nu / chi_square_rng(nu));
    return mu + spread * multi_normal_cholesky_rng(rep_vector(0, rows(mu)), L);
  }

  real exp_mod_normal_rng(real mu, real sigma, real lambda) {
    return normal_rng(mu, sigma) + exponential_rng(lambda);
  }

  real skew_double_exponential_rng(real mu, real sigma, real tau) {
    if (bernoulli_rng(tau)) return mu - exponential_rng(2 * (1 - tau) / sigma);
    return mu + exponential_rng(2 * tau / sigma);
  }

  real inv_chi_square_rng(real nu) {
    return 1 / chi_square_rng(nu);
  }

  real scaled_inv_chi_square_rng(real nu, real s) {
    if (!(s > 0)) reject("scaled_inv_chi_square_rng: Scale is ", s, ", but must be positive");
    return nu * square(s) / chi_square_rng(nu);
  }

  real loglogistic_rng(real alpha, real beta) {
    return exp(logistic_rng(log(alpha), 1 / beta));
  }

  real pareto_type_2_rng(real mu, real lambda, real alpha) {
    if (!(lambda > 0)) reject("pareto_type_2_rng: Scale is ", lambda, ", but must be positive");
    return mu + lambda * expm1(exponential_rng(alpha));
  }

  // By rejection from a wrapped Cauchy, as Best and Fisher (1979) do.
  real von_mises_rng(real mu, real kappa) {
    real angle;
    // As Stan's own, it ranges over pi on either side of this.
    real centre = fmod(fmod(mu, 2 * pi()) + 2 * pi(), 2 * pi());
    if (!(kappa >= 0)) reject("von_mises_rng: Scale is ", kappa, ", but must be nonnegative");
    if (kappa < 1e-8) return centre + uniform_rng(-pi(), pi());
    if (kappa > 1e8) {
      angle = normal_rng(0, 1 / sqrt(kappa));
    } else {
      real root = 1 + sqrt(1 + 4 * square(kappa));
      real rho = 2 * kappa / (root + sqrt(2 * root));
      real r = (1 + square(rho)) / (2 * rho);
      int kept = 0;
      while (!kept) {
        real z = cos(uniform_rng(0, pi()));
        real f = (1 + r * z) / (r + z);
        real c = kappa * (r - f);
        kept = log(c) + 1 - c >= log(uniform_rng(0, 1));
        angle = acos(fmin(fmax(f, -1), 1)) * (2 * bernoulli_rng(0.5) - 1);
      }
    }
    return centre + angle;
  }

  int hypergeometric_rng(int N, int a, int b) {
    int found = 0;
    if (N < 0 || N > a + b) reject("hypergeometric_rng: Draws is ", N, ", but must be in 0:a + b");
    for (n in 1:N) found += bernoulli_rng((a - found) / (a + b - n + 1.0));
    return found;
  }

  int beta_neg_binomial_rng(real r, real alpha, real beta) {
    real odds = gamma_rng(beta, 1) / gamma_rng(alpha, 1);
    real rate = gamma_rng(r, 1) * odds;
    return poisson_rng(fmax(rate, 1e-300));
  }

  int yule_simon_rng(real alpha) {
    real rate = exponential_rng(1) * expm1(exponential_rng(alpha));
    return 1 + poisson_rng(fmax(rate, 1e-300));
  }

  array[] int bernoulli_logit_glm_rng(matrix x, vector alpha, vector beta) {
    return bernoulli_logit_rng(alpha + x * beta);
  }

  array[] int bernoulli_logit_glm_rng(row_vector x, vector alpha, vector beta) {
    return bernoulli_logit_rng(alpha + x * beta);
  }

  array[] int hmm_latent_rng(matrix log_omega, matrix Gamma, vector rho) {
    int N = cols(log_omega);
    matrix[rows(rho), N] forward = hmm_forward(log_omega, Gamma, rho);
    array[N] int states;
    for (back in 1:N) {
      int n = N + 1 - back;
      vector[rows(rho)] weights = exp(forward[:, n] - max(forward[:, n]));
      if (n < N) weights .*= Gamma[:, states[n + 1]];
      states[n] = categorical_rng(weights / sum(weights));
    }
    return states;
  }
}
