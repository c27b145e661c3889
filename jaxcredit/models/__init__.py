"""Credit models. Every module or package here is found by `registry`."""
