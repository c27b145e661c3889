"""Fitting models to quotes and observations."""
