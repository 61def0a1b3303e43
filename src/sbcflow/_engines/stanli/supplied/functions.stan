// Other functions that stanli 0.24 lacks. Each comes after those that it calls.
functions {
  // The log probability of each state together with the observations up to each time.
  matrix hmm_forward(matrix log_omega, matrix Gamma, vector rho) {
    int K = rows(rho);
    matrix[K, cols(log_omega)] forward;
    if (rows(log_omega) != K || rows(Gamma) != K || cols(Gamma) != K) {
      reject("hmm: Gamma must be square, with as many rows as log_omega and rho");
    }
    if (fmax(max(abs(Gamma * rep_vector(1, K) - 1)), abs(sum(rho) - 1)) > 1e-8) {
      reject("hmm: rho and each row of Gamma must be a simplex");
    }
    // A state that cannot be reached would have no derivative.
    forward[:, 1] = log(rho + 1e-300) + log_omega[:, 1];
    for (n in 2:cols(log_omega)) {
      real scale = log_sum_exp(forward[:, n - 1]);
      vector[K] reached = Gamma' * exp(forward[:, n - 1] - scale);
      forward[:, n] = scale + log(reached + 1e-300) + log_omega[:, n];
    }
    return forward;
  }

  real hmm_marginal(matrix log_omega, matrix Gamma, vector rho) {
    return log_sum_exp(hmm_forward(log_omega, Gamma, rho)[:, cols(log_omega)]);
  }

  matrix hmm_hidden_state_prob(matrix log_omega, matrix Gamma, vector rho) {
    int N = cols(log_omega);
    matrix[rows(rho), N] states = hmm_forward(log_omega, Gamma, rho);
    vector[rows(rho)] ahead = rep_vector(0, rows(rho));
    for (back in 1:N) {
      int n = N + 1 - back;
      states[:, n] = softmax(states[:, n] + ahead);
      ahead = log(Gamma * softmax(log_omega[:, n] + ahead));
    }
    return states;
  }

  real log_mix(real theta, real lp1, real lp2) {
    if (!(0 <= theta && theta <= 1)) reject("log_mix: theta must be in the interval [0, 1]");
    return log_sum_exp(log(theta) + lp1, log1m(theta) + lp2);
  }

  real log_mix(vector theta, vector lp) {
    if (min(theta) < 0 || max(theta) > 1) reject("log_mix: theta must be in the interval [0, 1]");
    return log_sum_exp(log(theta) + lp);
  }

  real log_mix(vector theta, array[] vector lp) {
    real total = 0;
    for (n in 1:size(lp)) total += log_sum_exp(log(theta) + lp[n]);
    return total;
  }

  int int_step(real x) {
    return x > 0;
  }

  matrix chol2inv(matrix L) {
    return inverse_spd(multiply_lower_tri_self_transpose(L));
  }

  // Gram-Schmidt, twice over for accuracy. Like Stan's, its R has a positive diagonal.
  matrix qr_thin_Q(matrix A) {
    int K = min(rows(A), cols(A));
    matrix[rows(A), K] Q;
    for (k in 1:K) {
      vector[rows(A)] rest = A[:, k];
      for (pass in 1:2) {
        for (j in 1:(k - 1)) rest -= dot_product(Q[:, j], rest) * Q[:, j];
      }
      Q[:, k] = rest / sqrt(dot_self(rest));
    }
    return Q;
  }

  matrix qr_thin_R(matrix A) {
    matrix[min(rows(A), cols(A)), cols(A)] R = qr_thin_Q(A)' * A;
    for (i in 2:rows(R)) R[i, 1:(i - 1)] = rep_row_vector(0, i - 1);
    return R;
  }

  matrix gp_differences(array[] real x1, array[] real x2) {
    return rep_matrix(to_vector(x1), size(x2)) - rep_matrix(to_row_vector(x2), size(x1));
  }

  matrix gp_exp_quad_cov(array[] real x1, array[] real x2, real sigma, real length_scale) {
    return square(sigma) * exp(-0.5 * square(gp_differences(x1, x2) / length_scale));
  }

  matrix gp_periodic_cov(array[] real x1, array[] real x2, real sigma, real length_scale, real p) {
    return square(sigma) * exp(-2 * square(sin(pi() / p * gp_differences(x1, x2)) / length_scale));
  }

  matrix gp_periodic_cov(array[] real x, real sigma, real length_scale, real p) {
    return gp_periodic_cov(x, x, sigma, length_scale, p);
  }

  matrix gp_dot_prod_cov(array[] real x1, array[] real x2, real sigma) {
    return square(sigma) + to_vector(x1) * to_row_vector(x2);
  }

  matrix gp_dot_prod_cov(array[] real x, real sigma) {
    return gp_dot_prod_cov(x, x, sigma);
  }
}
