"""Find the most profitable menu of contracts for a service whose result is uncertain.

`__init__.pyi` lists the public names. They load on first use, so that importing the package, and `pyomo-menus --help`,
cost next to nothing.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
