# Every experiment and figure at a small N: enough to see that it works, not to judge by.
extends: paper.yaml
replications: 200
experiments:
  spatial: &spatial {replications: 40, checks: {training: 100}}
  audit_inla_same_priors: *spatial
  audit_inla_other_priors: *spatial
  audit_inla_quadrature: *spatial
