"""Our corrections of an MRI scan, a file for each."""

from .coils import NoisyCoils, VirtualCoils
from .delays import Delays
from .echo import Echo
from .lines import Lines
from .maps import MapSets
from .mistakes import Mistakes
from .spikes import Spikes
from .widen import Widen

#: These follow `Spikes`. The frames of a series share them.
CALIBRATION = Mistakes(), NoisyCoils(), VirtualCoils(), Echo(), Widen(), Delays()
CORRECTIONS = Spikes(), *CALIBRATION, Lines(), MapSets()
