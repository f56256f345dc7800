"""nadir-testbed: will tomorrow's schedule keep every region's frequency safe, and how sure are we?

The names in `__all__` are the public API. Everything in the subpackages may change.
"""

import lazy_loader

# The names are listed in __init__.pyi, and imported on first use so that the command starts fast.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
