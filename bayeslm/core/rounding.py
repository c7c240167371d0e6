"""Counts that are a share or a power of another."""


def integer_part(x: float) -> int:
    """Round down, but not where floats fall just short of a whole number, as 1024**0.7 does."""
    return int(x + 1e-9)
