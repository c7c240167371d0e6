"""The numerical building blocks: arrays in, arrays out. All but `host` are written in JAX."""
