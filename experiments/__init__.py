"""Figures, calibration studies and benchmarks."""
