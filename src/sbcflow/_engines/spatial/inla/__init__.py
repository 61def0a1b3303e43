"""Integrated nested Laplace approximations for the spatial model.

Written here because no free Python package implements INLA, and R-INLA takes seconds per fit.

    households   integrates one household's effect out
    likelihood   sums those integrals, cluster by cluster
    field        the prior of the field at the few vertices that the data touch
    laplace      the Laplace approximation at given hyperparameters
    explore      visits the hyperparameters where the posterior has mass
    sample       interpolates between those visits and draws jointly
"""
