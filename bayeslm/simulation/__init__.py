"""Simulators of the models."""
