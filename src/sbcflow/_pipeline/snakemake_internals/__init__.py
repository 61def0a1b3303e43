"""Every use of Snakemake's internals, which its releases are free to change.

pyproject.toml allows only releases with which the tests have passed.
"""
