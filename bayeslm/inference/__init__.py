"""Semiparametric estimators of d, and hypothesis tests."""
