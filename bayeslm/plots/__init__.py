"""Plots of arrays and labels. They know no model."""
