"""Our corrections of a sinogram, a file for each."""

from .axis import Axis
from .drift import Drift
from .hardening import Hardening
from .motion import Motion
from .outliers import Outliers
from .rings import Rings
from .views import BadViews

#: In the order that keeps one fault from passing for another.
CORRECTIONS = BadViews(), Outliers(), Drift(), Axis(), Rings(), Motion(), Hardening()
