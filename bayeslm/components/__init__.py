"""What models are made of: a mean, a memory filter and shocks, each with its own parameters."""
