from .errors import InputError as InputError
from .errors import JaxcreditError as JaxcreditError
from .errors import JaxcreditWarning as JaxcreditWarning
from .errors import NumericalError as NumericalError
from .errors import UnsupportedError as UnsupportedError
from .instruments.zero import ZeroBond as ZeroBond
from .market.rates import FlatRate as FlatRate
from .market.rates import PiecewiseRate as PiecewiseRate
from .numerics.estimate import Estimate as Estimate
from .pricing import Greeks as Greeks
from .pricing import default_probability as default_probability
from .pricing import greeks as greeks
from .pricing import mean_recovery as mean_recovery
from .pricing import price as price
from .pricing import spread as spread

__version__: str
