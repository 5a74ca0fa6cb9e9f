"""MRI and CT images from too few measurements, by projections onto convex sets."""

import lazy_loader

# Names are listed in __init__.pyi and load on first use: PyLops alone takes a second to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.3.0.dev0"
