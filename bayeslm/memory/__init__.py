"""Semiparametric estimators of the memory parameter d."""
