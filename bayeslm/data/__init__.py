"""Checks of a series and of arguments, its index and calendar, and the bundled data."""
