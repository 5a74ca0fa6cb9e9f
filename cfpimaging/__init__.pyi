from . import cs as cs
from . import ct as ct
from . import io as io
from . import mri as mri
from . import operators as operators
from . import phantoms as phantoms
from . import sets as sets
from . import volumes as volumes

__version__: str
