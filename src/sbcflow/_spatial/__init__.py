"""The disease-mapping model of the paper's section 6.4: its survey, simulator and fit."""
