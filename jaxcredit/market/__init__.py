"""Discount curves, dates, day counts and schedules."""
