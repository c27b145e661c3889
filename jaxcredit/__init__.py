"""A differentiable pricer of defaultable bonds and credit default swaps.

The public names are listed in `__init__.pyi`. They load on first use, so that `jaxcredit --help` needs no JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
