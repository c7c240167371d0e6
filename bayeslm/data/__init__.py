"""Checking, reading and simulating series, and the bundled data."""
