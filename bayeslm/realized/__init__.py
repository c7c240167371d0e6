"""Daily measures of variance and trading, from intraday data."""
