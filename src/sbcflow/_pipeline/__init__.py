"""From a config to results: the plan, the graph of its jobs, and the two runners."""
