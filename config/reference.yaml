# The paper on the engines that it used, in a results folder of its own.
extends: paper.yaml
results: ../results/reference
engines: {stan: cmdstan, inla: r-inla}
