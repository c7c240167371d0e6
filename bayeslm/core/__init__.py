"""Pure JAX building blocks: arrays in, arrays out."""
