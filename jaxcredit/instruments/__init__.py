"""Contracts, as plain data."""
