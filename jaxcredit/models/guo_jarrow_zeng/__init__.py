"""Debt before, at and after default (Guo, Jarrow and Zeng, "Modeling the Recovery Rate in a Reduced Form Model")."""
