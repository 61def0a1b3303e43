# The experiments and figures of Talts et al. (arXiv:1804.06788); docs/paper.md has the results.
reproduces: the paper
citation:
  text: >-
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018), Validating Bayesian Inference Algorithms
    with Simulation-Based Calibration
  url: https://arxiv.org/abs/1804.06788
seed: 1
replications: 10000
draws: 100

experiments:
  regression: &regression
    description: Linear regression by NUTS with Algorithm 2.
    expect: pass
    expect_at: 10000
    simulator: ../models/regression/simulate.stan
    model: ../models/regression/model.stan
    data: ../models/regression/data.yaml
    # The paper judges a sampler by its ranks alone.
    checks: &ranks_alone {step: false, twin: false, density_ratio: false}
  regression_unthinned:
    <<: *regression
    description: The regression with 100 consecutive draws. The paper holds this analysis to be right.
    thin: none
  regression_narrow_prior:
    <<: *regression
    description: Fitted with a prior for the slope that is ten times too narrow, on purpose.
    expect: fail
    model: ../models/regression/narrow_prior.stan
  regression_advi: &advi
    <<: *regression
    description: The regression by mean-field ADVI, with a seed for each fit.
    expect: fail
    algorithm: advi
  regression_advi_shared_seed:
    <<: *advi
    description: ADVI with seed 1234 for every fit, as in the authors' script.
    options: {seed: 1234}

  normal_exact: &normal
    description: Independent draws from a known posterior.
    expect: pass
    expect_at: 10000
    simulator: ../models/normal/conjugate.py:simulate
    algorithm: ../models/normal/conjugate.py:fit
    data: {n: 1, noise: 1}
    thin: none
  normal_autocorrelated:
    <<: *normal
    description: The right posterior through an AR(1) chain with coefficient 0.9, on purpose.
    expect: fail
    options: {autocorrelation: 0.9}
  normal_too_wide:
    <<: *normal
    description: The posterior's sd multiplied by 1.5, on purpose.
    expect: fail
    options: {scale: 1.5}
  normal_too_narrow:
    <<: *normal
    description: The posterior's sd divided by 1.5, on purpose.
    expect: fail
    options: {scale: 0.6667}
  normal_biased:
    <<: *normal
    description: The posterior moved up by half its sd, on purpose.
    expect: fail
    options: {shift: 0.5}

  schools_non_centred: &schools
    description: Eight schools, non-centred, by NUTS with Algorithm 2.
    expect: pass
    expect_at: 10000
    simulator: ../models/eight_schools/simulate.stan
    model: ../models/eight_schools/non_centred.stan
    data: ../models/eight_schools/data.json
    observed: [y]
    quantities: [mu, tau, theta]
    checks: *ranks_alone
  schools_non_centred_unthinned:
    <<: *schools
    description: Eight schools, non-centred, with 100 consecutive draws.
    expect: fail
    thin: none
  schools_centred:
    <<: *schools
    description: Eight schools, centred, whose funnel NUTS cannot enter; 100 consecutive draws.
    expect: fail
    model: ../models/eight_schools/centred.stan
    thin: none

  spatial: &spatial
    description: HIV prevalence in a household survey, by INLA, with the priors that the paper states.
    expect: fail
    expect_at: 1000
    simulator: ../models/spatial/simulate.py:simulate
    data: ../models/spatial/priors.yaml
    algorithm: inla
    observed: [y]
    replications: 1000
  spatial_script_priors: &script
    <<: *spatial
    description: The survey, simulated and fitted with the priors that the authors' script used for each.
    data:
      - ../models/spatial/priors.yaml
      - priors: {range: {below: 0.3, probability: 0.1}, tau: {above: 1, probability: 0.05}}
    options:
      priors:
        beta0: {mean: 0, precision: 0.001}
        tau: {precision_shape: 1, precision_rate: 0.05}

  # `snakemake audit`: two habits of the authors' scripts, each run with and without, and a claim
  # that the paper only argues.
  audit_advi_own_seeds: &audit_advi
    <<: *advi
    description: ADVI with a seed for each fit.
    expect: null
    target: audit
  audit_advi_seed_1:
    <<: *audit_advi
    description: ADVI with seed 1 for every fit.
    options: {seed: 1}
  audit_advi_seed_2:
    <<: *audit_advi
    description: ADVI with seed 2 for every fit.
    options: {seed: 2}
  audit_advi_seed_3:
    <<: *audit_advi
    description: ADVI with seed 3 for every fit.
    options: {seed: 3}
  audit_inla_other_priors: &audit_inla
    <<: *script
    description: Fitted with the priors that R-INLA made of the call in the authors' script.
    expect: null
    target: audit
  audit_inla_same_priors:
    <<: *audit_inla
    description: The same data, fitted with the priors that they are simulated from.
    options: {}
  audit_inla_quadrature:
    <<: *audit_inla
    description: The simulator's priors, with quadrature in place of one Laplace approximation.
    engine: embedded
    options: {households: quadrature}
  audit_inla_common_disease: &audit_prevalence
    <<: *spatial
    description: The survey where the baseline prevalence is near 5.4%, as in Kenya.
    expect: null
    target: audit
    data:
      - ../models/spatial/priors.yaml
      - priors: {beta0: {mean: -2.863, sd: 0.5}}
  audit_inla_rare_disease:
    <<: *audit_prevalence
    description: The survey where the baseline prevalence is near 0.1%, as in Australia.
    data:
      - ../models/spatial/priors.yaml
      - priors: {beta0: {mean: -6.907, sd: 0.5}}

figures:
  figure_01:
    title: Figure 1
    caption: >-
      Cook, Gelman and Rubin's quantiles of alpha and beta, from unthinned draws of the regression.
      The authors' bins are unknown.
    claim: >-
      Taken as continuous, these discrete quantiles look far from uniform although the fit is right.
      Autocorrelation shows in them too.
    panels:
      - {plot: equal_width_quantiles, experiment: regression_unthinned, quantity: [alpha, beta], title: Bins of equal width}
      - {plot: quantiles, experiment: regression_unthinned, quantity: [alpha, beta], title: A bin for each value, bins: each, shape: end_spikes}
  figure_02:
    title: Figure 2
    caption: The regression's slope under Algorithm 2.
    claim: Ranks among thinned draws of a right fit are uniform.
    panels: [{experiment: regression, quantity: beta, title: "Regression: beta", shape: uniform}]
  figure_03:
    title: Figure 3
    caption: Ranks among exact, independent draws.
    claim: They are uniform.
    panels: [{experiment: normal_exact, quantity: mu, title: Exact draws, shape: uniform}]
  figure_04:
    title: Figure 4
    caption: Ranks among autocorrelated draws from the right posterior.
    claim: Autocorrelation raises both ends.
    panels: [{experiment: normal_autocorrelated, quantity: mu, title: Autocorrelated draws, shape: end_spikes}]
  figure_05:
    title: Figure 5
    caption: A posterior whose sd is 1.5 times too large.
    claim: Too wide a posterior gives a cap.
    panels:
      - {plot: prior_posterior, experiment: normal_too_wide, quantity: mu, title: Too wide}
      - {experiment: normal_too_wide, quantity: mu, title: Its ranks, shape: too_wide}
  figure_06:
    title: Figure 6
    caption: A posterior whose sd is 1.5 times too small.
    claim: Too narrow a posterior gives a cup.
    panels:
      - {plot: prior_posterior, experiment: normal_too_narrow, quantity: mu, title: Too narrow}
      - {experiment: normal_too_narrow, quantity: mu, title: Its ranks, shape: too_narrow}
  figure_07:
    title: Figure 7
    caption: A posterior that is half an sd too high.
    claim: A bias tilts the ranks the other way.
    panels:
      - {plot: prior_posterior, experiment: normal_biased, quantity: mu, title: Too high}
      - {experiment: normal_biased, quantity: mu, title: Its ranks, shape: biased_high}
  figure_08:
    title: Figure 8
    caption: Three views of the ranks of exact draws.
    claim: Uniform ranks keep to the band in each; the difference shows small departures best.
    panels:
      - {experiment: normal_exact, quantity: mu, title: Histogram, shape: uniform}
      - {plot: ecdf, experiment: normal_exact, quantity: mu, title: ECDF}
      - {plot: ecdf_difference, experiment: normal_exact, quantity: mu, title: ECDF difference}
  figure_09:
    title: Figure 9
    caption: The slope, simulated from N(0, 10²) and fitted with N(0, 1).
    claim: Too narrow a prior gives a cup.
    panels: [{experiment: regression_narrow_prior, quantity: beta, title: "Prior too narrow: beta", shape: too_narrow}]
  figure_10:
    title: Figure 10
    caption: The centred eight schools under Algorithm 1.
    claim: The draws of tau are biased. The paper's caption says high, and its text low.
    panels:
      - {experiment: schools_centred, quantity: "theta[1]", title: "Centred schools: theta[1]"}
      - {experiment: schools_centred, quantity: tau, title: "Centred schools: tau", shape: biased_high}
  figure_11:
    title: Figure 11
    caption: The non-centred eight schools, with thinning and without.
    claim: Thinned, the ranks are uniform. Unthinned, autocorrelation shows, with a large spike at one end.
    panels:
      - {experiment: schools_non_centred, quantity: tau, title: "Non-centred, Algorithm 2: tau", shape: uniform}
      - {experiment: schools_non_centred_unthinned, quantity: tau, title: "Non-centred, Algorithm 1: tau", shape: end_spikes}
  figure_12:
    title: Figure 12
    caption: >-
      The regression's slope under mean-field ADVI. The authors' script gives every fit the same
      seed, which ties the fits' errors together.
    claim: ADVI is strongly biased to one side.
    panels:
      - {experiment: regression_advi, quantity: beta, title: "ADVI, a seed for each fit: beta", shape: [biased_high, biased_low]}
      - {experiment: regression_advi_shared_seed, quantity: beta, title: "ADVI, one shared seed: beta", shape: [biased_high, biased_low]}
  figure_13:
    title: Figure 13
    caption: >-
      The first region's average prevalence under INLA, with a bin for each rank as in the authors'
      script, from which their figure comes.
    claim: Low ranks are slightly too common, which the ECDF shows and the histogram does not.
    rows: [With the priors of the authors' script, With the priors that the text states]
    panels:
      - {experiment: spatial_script_priors, quantity: "prevalence[1]", title: Prevalence in region 1, bins: each, shape: biased_high}
      - {plot: ecdf, experiment: spatial_script_priors, quantity: "prevalence[1]", title: ECDF}
      - {plot: ecdf_difference, experiment: spatial_script_priors, quantity: "prevalence[1]", title: ECDF difference}
      - {experiment: spatial, quantity: "prevalence[1]", title: Prevalence in region 1, bins: each, shape: biased_high}
      - {plot: ecdf, experiment: spatial, quantity: "prevalence[1]", title: ECDF}
      - {plot: ecdf_difference, experiment: spatial, quantity: "prevalence[1]", title: ECDF difference}
  survey_map:
    title: The survey
    caption: Its clusters, regions and mesh, over the field of the first replication.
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
  audit_prevalence:
    caption: INLA on a common and on a rare disease. Section 6.4 of the paper expects it to suit only the first.
    target: audit
    rows: [Baseline prevalence near 5.4%, Baseline prevalence near 0.1%]
    panels:
      - {plot: ecdf_difference, experiment: audit_inla_common_disease, quantity: "prevalence[1]"}
      - {plot: ecdf_difference, experiment: audit_inla_common_disease, quantity: beta0}
      - {plot: ecdf_difference, experiment: audit_inla_common_disease, quantity: tau}
      - {plot: ecdf_difference, experiment: audit_inla_rare_disease, quantity: "prevalence[1]"}
      - {plot: ecdf_difference, experiment: audit_inla_rare_disease, quantity: beta0}
      - {plot: ecdf_difference, experiment: audit_inla_rare_disease, quantity: tau}

earlier_methods:
  normal_exact: &observe_normal {observe: ../models/normal/conjugate.py:observe}
  normal_autocorrelated: *observe_normal
  normal_too_narrow: *observe_normal
  normal_biased: *observe_normal
  regression: &observe_regression {observe: ../models/regression/observe.py:observe}
  regression_narrow_prior: *observe_regression
