# The paper on the engines that it used, in a results folder of its own.
extends: paper
results: ../results/reference
engines: {stan: cmdstan, inla: r-inla}
