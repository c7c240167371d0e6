"""Models fitted by maximum likelihood, with their one optimiser and result type."""
