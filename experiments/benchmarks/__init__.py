"""Races against peers; each module offers `RACES`."""
