"""A few lengths of array serve all series, so that compiled code is reused."""

_LEAST_SIZE = 96


def padded_size(n_obs: int) -> int:
    """The length that serves a series and those near it: at most a quarter longer."""
    unit = 2 ** max(int(n_obs).bit_length() - 3, 0)
    return max(-(-int(n_obs) // unit) * unit, _LEAST_SIZE)
