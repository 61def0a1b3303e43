# docs/guides/wrong-prior.md walks through this.
replications: 300
experiments:
  buggy: {simulator: simulate.stan, model: buggy.stan, data: data.json}
  fixed: {simulator: simulate.stan, model: fixed.stan, data: data.json}
