"""Frozen pytrees, their field descriptions, and broadcasting over rows."""
