# Every experiment and figure at a small N: enough to see that it works, not to judge by.
extends: paper
replications: 200
experiments:
  spatial: &spatial {replications: 24, checks: {training: 100}}
  spatial_script_priors: *spatial
  audit_inla_same_priors: *spatial
  audit_inla_other_priors: *spatial
  audit_inla_quadrature: *spatial
  audit_inla_common_disease: *spatial
  audit_inla_rare_disease: *spatial
