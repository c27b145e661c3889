"""Loaders of rates, CDS quotes and rating transitions, in the forms that vendors and agencies publish."""

from jaxcredit.book.market_data.quotes import CdsQuotes, load_quotes
from jaxcredit.book.market_data.rates import LoadedRates, load_rates
from jaxcredit.book.market_data.transitions import load_transitions

__all__ = ["CdsQuotes", "LoadedRates", "load_quotes", "load_rates", "load_transitions"]
