# The experiments and figures of Talts et al. (arXiv:1804.06788); docs/paper.md has the results.
seed: 1
replications: 10000
draws: 100

experiments:
  regression: &regression
    description: Linear regression by NUTS with Algorithm 2. Should pass.
    simulator: ../models/regression/simulate.stan
    model: ../models/regression/model.stan
    data: ../models/regression/data.yaml
  regression_unthinned:
    <<: *regression
    description: The same with 100 consecutive draws, which are autocorrelated.
    thin: none
  regression_narrow_prior:
    <<: *regression
    description: Fitted with a prior for the slope that is ten times too narrow, on purpose.
    model: ../models/regression/narrow_prior.stan
  regression_advi: &advi
    <<: *regression
    description: The regression by mean-field ADVI.
    algorithm: advi

  normal_exact: &normal
    description: Independent draws from a known posterior. Should pass.
    simulator: ../models/normal/conjugate.py:simulate
    algorithm: ../models/normal/conjugate.py:fit
    data: {n: 1, noise: 1}
    thin: none
  normal_autocorrelated:
    <<: *normal
    description: The right posterior through an AR(1) chain with coefficient 0.9, on purpose.
    options: {autocorrelation: 0.9}
  normal_too_wide:
    <<: *normal
    description: The posterior's sd multiplied by 1.5, on purpose.
    options: {scale: 1.5}
  normal_too_narrow:
    <<: *normal
    description: The posterior's sd divided by 1.5, on purpose.
    options: {scale: 0.6667}
  normal_biased:
    <<: *normal
    description: The posterior moved up by half its sd, on purpose.
    options: {shift: 0.5}

  schools_non_centred: &schools
    description: Eight schools, non-centred, by NUTS with Algorithm 2. Should pass.
    simulator: ../models/eight_schools/simulate.stan
    model: ../models/eight_schools/non_centred.stan
    data: ../models/eight_schools/data.json
    observed: [y]
    quantities: [mu, tau, theta]
  schools_non_centred_unthinned:
    <<: *schools
    description: The same with 100 consecutive draws.
    thin: none
  schools_centred:
    <<: *schools
    description: Eight schools, centred, whose funnel NUTS cannot enter; 100 consecutive draws.
    model: ../models/eight_schools/centred.stan
    thin: none

  spatial: &spatial
    description: HIV prevalence in a household survey, by INLA.
    simulator: ../models/spatial/simulate.py:simulate
    data: ../models/spatial/priors.yaml
    algorithm: inla
    observed: [y]
    replications: 1000

  # `snakemake audit`: two habits of the authors' scripts, each run with and without.
  audit_advi_own_seeds:
    <<: *advi
    description: ADVI with a seed for each fit.
    target: audit
  audit_advi_seed_1:
    <<: *advi
    description: ADVI with seed 1 for every fit.
    options: {seed: 1}
    target: audit
  audit_advi_seed_2:
    <<: *advi
    description: ADVI with seed 2 for every fit.
    options: {seed: 2}
    target: audit
  audit_advi_seed_3:
    <<: *advi
    description: ADVI with seed 3 for every fit.
    options: {seed: 3}
    target: audit
  audit_inla_same_priors: &audit_inla
    <<: *spatial
    description: Simulated and fitted with the priors that the authors' script simulates from.
    data:
      - ../models/spatial/priors.yaml
      - priors: {range: {below: 0.3, probability: 0.1}, tau: {above: 1, probability: 0.05}}
    target: audit
  audit_inla_other_priors:
    <<: *audit_inla
    description: The same data, fitted with the priors that R-INLA made of that script's call.
    options:
      priors:
        beta0: {mean: 0, precision: 0.001}
        tau: {precision_shape: 1, precision_rate: 0.05}
  audit_inla_quadrature:
    <<: *audit_inla
    description: The simulator's priors, with quadrature in place of one Laplace approximation.
    engine: embedded
    options: {households: quadrature}

figures:
  figure_01:
    caption: Cook, Gelman and Rubin's quantiles for a correct regression, from unthinned draws.
    panels: [{plot: quantiles, experiment: regression_unthinned, quantity: [alpha, beta], title: "Regression: alpha and beta pooled"}]
  figure_02:
    caption: The regression's slope under Algorithm 2.
    panels: [{experiment: regression, quantity: beta, title: "Regression: beta"}]
  figure_03:
    caption: Ranks among exact, independent draws.
    panels: [{experiment: normal_exact, quantity: mu, title: Exact draws}]
  figure_04:
    caption: Ranks among autocorrelated draws from the right posterior.
    panels: [{experiment: normal_autocorrelated, quantity: mu, title: Autocorrelated draws}]
  figure_05:
    caption: A posterior that is too wide gives a cap.
    panels:
      - {plot: prior_posterior, experiment: normal_too_wide, quantity: mu, title: Too wide}
      - {experiment: normal_too_wide, quantity: mu, title: Its ranks}
  figure_06:
    caption: A posterior that is too narrow gives a cup.
    panels:
      - {plot: prior_posterior, experiment: normal_too_narrow, quantity: mu, title: Too narrow}
      - {experiment: normal_too_narrow, quantity: mu, title: Its ranks}
  figure_07:
    caption: A posterior that is too high gives ranks that are too low.
    panels:
      - {plot: prior_posterior, experiment: normal_biased, quantity: mu, title: Too high}
      - {experiment: normal_biased, quantity: mu, title: Its ranks}
  figure_08:
    caption: Three views of the ranks of exact draws.
    panels:
      - {experiment: normal_exact, quantity: mu, title: Histogram}
      - {plot: ecdf, experiment: normal_exact, quantity: mu, title: ECDF}
      - {plot: ecdf_difference, experiment: normal_exact, quantity: mu, title: ECDF difference}
  figure_09:
    caption: The slope, simulated from N(0, 10²) and fitted with N(0, 1).
    panels: [{experiment: regression_narrow_prior, quantity: beta, title: "Prior too narrow: beta"}]
  figure_10:
    caption: The centred eight schools under Algorithm 1.
    panels:
      - {experiment: schools_centred, quantity: "theta[1]", title: "Centred schools: theta[1]"}
      - {experiment: schools_centred, quantity: tau, title: "Centred schools: tau"}
  figure_11:
    caption: The non-centred eight schools, with thinning and without.
    panels:
      - {experiment: schools_non_centred, quantity: tau, title: "Non-centred, Algorithm 2: tau"}
      - {experiment: schools_non_centred_unthinned, quantity: tau, title: "Non-centred, Algorithm 1: tau"}
  figure_12:
    caption: The regression's slope under mean-field ADVI.
    panels: [{experiment: regression_advi, quantity: beta, title: "ADVI on the regression: beta"}]
  figure_13:
    caption: The first region's average prevalence under INLA.
    panels:
      - {experiment: spatial, quantity: "prevalence[1]", title: Prevalence in region 1}
      - {plot: ecdf, experiment: spatial, quantity: "prevalence[1]", title: ECDF}
      - {plot: ecdf_difference, experiment: spatial, quantity: "prevalence[1]", title: ECDF difference}
  survey_map:
    caption: The survey's clusters, regions and mesh, over the field of the first replication.
    panels: [{plot: map, experiment: spatial}]

  audit_advi:
    caption: The slope under ADVI, with a seed for each fit and with three shared seeds.
    target: audit
    panels:
      - {experiment: audit_advi_own_seeds, quantity: beta, title: "A seed for each fit: beta"}
      - {experiment: audit_advi_seed_1, quantity: beta, title: Seed 1 for every fit}
      - {experiment: audit_advi_seed_2, quantity: beta, title: Seed 2 for every fit}
      - {experiment: audit_advi_seed_3, quantity: beta, title: Seed 3 for every fit}
  audit_inla:
    caption: The same data sets under INLA, fitted with other priors, with the simulator's, and with quadrature.
    target: audit
    panels:
      - {plot: ecdf_difference, experiment: audit_inla_other_priors, quantity: "prevalence[1]", title: "Other priors: prevalence[1]"}
      - {plot: ecdf_difference, experiment: audit_inla_same_priors, quantity: "prevalence[1]", title: "Same priors: prevalence[1]"}
      - {plot: ecdf_difference, experiment: audit_inla_quadrature, quantity: "prevalence[1]", title: "Quadrature: prevalence[1]"}
      - {plot: ecdf_difference, experiment: audit_inla_other_priors, quantity: "tau", title: "Other priors: tau"}
      - {plot: ecdf_difference, experiment: audit_inla_same_priors, quantity: "tau", title: "Same priors: tau"}
      - {plot: ecdf_difference, experiment: audit_inla_quadrature, quantity: "tau", title: "Quadrature: tau"}

earlier_methods:
  normal_exact: &observe_normal {observe: ../models/normal/conjugate.py:observe}
  normal_autocorrelated: *observe_normal
  normal_too_narrow: *observe_normal
  normal_biased: *observe_normal
  regression: &observe_regression {observe: ../models/regression/observe.py:observe}
  regression_narrow_prior: *observe_regression
