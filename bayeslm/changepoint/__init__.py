"""The Bayesian change-point ARFIMA model, its samplers and its fit."""
