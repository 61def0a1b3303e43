#!/usr/bin/env bash
# Snakemake runs this once, inside the new environment: it adds the R-INLA project's own release.
set -euo pipefail

Rscript --vanilla - <<'END'
# The package is large, and R gives a download only a minute by default.
options(timeout = 1800)
repos <- c("https://inla.r-inla-download.org/R/stable", "https://cloud.r-project.org")
install.packages("INLA", lib = .Library, repos = repos)
# A failed installation is only a warning; this makes it an error.
library(INLA, lib.loc = .Library)
END
