"""Desk risk and scenarios, for every instrument and model."""
