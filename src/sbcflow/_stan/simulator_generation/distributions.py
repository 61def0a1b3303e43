"""What must be known of Stan's distributions to draw from them."""

from dataclasses import dataclass

from sbcflow._stan.language.densities import density_name


@dataclass(frozen=True)
class Distribution:
    # Of one variate, and of each argument for it. None where all are scalars.
    ranks: tuple[int, ...] | None = None
    # The ends of its support, where they are fixed.
    low: str | None = None
    high: str | None = None
    # The argument that it is symmetric about.
    centre: int | None = None
    # The type of its variates, if they are not free vectors.
    type: str | None = None

    def rank(self, position: int) -> int:
        """Position 0 is the variate."""
        return self.ranks[position] if self.ranks else 0


_POSITIVE = (
    *("chi_square", "exponential", "frechet", "gamma", "inv_chi_square", "inv_gamma"),
    *("loglogistic", "lognormal", "pareto", "rayleigh", "scaled_inv_chi_square", "weibull"),
    *("beta_binomial", "beta_neg_binomial", "binomial"),
    *("neg_binomial", "neg_binomial_2", "neg_binomial_2_log", "poisson", "poisson_log"),
)
_OTHER = (
    *("exp_mod_normal", "gumbel", "pareto_type_2", "skew_double_exponential", "skew_normal"),
    *("uniform", "discrete_range", "yule_simon"),
)
DISTRIBUTIONS = {
    **dict.fromkeys(_POSITIVE, Distribution(low="0")),
    **dict.fromkeys(_OTHER, Distribution()),
    **dict.fromkeys(("normal", "cauchy", "double_exponential", "logistic"), Distribution(centre=0)),
    "student_t": Distribution(centre=1),
    "von_mises": Distribution(low="-pi()", high="pi()"),
    **dict.fromkeys(("beta", "beta_proportion"), Distribution(low="0", high="1")),
    **dict.fromkeys(("bernoulli", "bernoulli_logit"), Distribution(low="0", high="1")),
    "hypergeometric": Distribution((0, 0, 0, 0), low="0"),
    **dict.fromkeys(("categorical", "categorical_logit"), Distribution((0, 1), low="1")),
    **dict.fromkeys(("ordered_logistic", "ordered_probit"), Distribution((0, 0, 1), low="1")),
    **dict.fromkeys(
        ("multinomial", "multinomial_logit", "dirichlet_multinomial"), Distribution((1, 1))
    ),
    **dict.fromkeys(("multi_normal", "multi_normal_cholesky"), Distribution((1, 1, 2))),
    **dict.fromkeys(("multi_student_t", "multi_student_t_cholesky"), Distribution((1, 0, 1, 2))),
    "dirichlet": Distribution((1, 1), type="simplex"),
    "lkj_corr": Distribution((2, 0), type="corr_matrix"),
    "lkj_corr_cholesky": Distribution((2, 0), type="cholesky_factor_corr"),
    **dict.fromkeys(("wishart", "inv_wishart"), Distribution((2, 0, 2), type="cov_matrix")),
    **dict.fromkeys(
        ("wishart_cholesky", "inv_wishart_cholesky"),
        Distribution((2, 0, 2), type="cholesky_factor_cov"),
    ),
}

# Each as another, in terms of its own arguments.
ALIASES = {
    "std_normal": "normal(0, 1)",
    "binomial_logit": "binomial({0}, inv_logit({1}))",
    "multi_normal_prec": "multi_normal({0}, inverse_spd({1}))",
    "normal_id_glm": "normal({1} + {0} * {2}, {3})",
    "bernoulli_logit_glm": "bernoulli_logit({1} + {0} * {2})",
    "binomial_logit_glm": "binomial({0}, inv_logit({2} + {1} * {3}))",
    "poisson_log_glm": "poisson_log({1} + {0} * {2})",
    "neg_binomial_2_log_glm": "neg_binomial_2_log({1} + {0} * {2}, {3})",
    "ordered_logistic_glm": "ordered_logistic({0} * {1}, {2})",
    "categorical_logit_glm": "categorical_logit({1} + ({0} * {2})')",
}
# Stan has no distribution function for these.
WHEN_TRUNCATED = {
    "poisson_log": "poisson(exp({0}))",
    "neg_binomial_2_log": "neg_binomial_2(exp({0}), {1})",
}
# Stan's generator centres on the mean, and so ranges further than from -pi to pi.
WRAPPED = {"von_mises": "atan2(sin({0}), cos({0}))"}


def is_discrete(distribution: str) -> bool:
    return density_name(distribution).endswith("mf")
