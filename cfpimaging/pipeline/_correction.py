"""The one kind of correction."""

import abc
import re
from typing import Any


class Correction(abc.ABC):
    """A fault of the scanner: how to find it in a scan, and how to undo it. Define `estimate` and `apply`.

    Pass yours to any ``reconstruct`` as ``corrections=[Yours()]``. They come before ours, in your order. Each
    is given one slice or frame at a time, one MRI volume, or some neighbouring rows of a cone beam's views.

    Attributes
    ----------
    key : str
        Its name in ``result.corrections``. By default the class's, as in "dark_level" for ``DarkLevel``.
    shared : bool
        If True, it is estimated once for a whole stack or series, and each part gets that finding.

    Examples
    --------
    >>> import numpy as np, cfpimaging as cfp
    >>> class Inverted(cfp.Correction):
    ...     def estimate(self, scan):
    ...         return True if np.nanmean(scan.data) < 0 else None
    ...     def apply(self, scan, finding):
    ...         return scan.replace(data=-scan.data)
    >>> geometry = cfp.ct.ParallelBeam(degrees=np.arange(30) * 6, center=31.5)
    >>> sinogram = cfp.phantoms.shepp_logan_sinogram(geometry, 64)
    >>> cfp.ct.reconstruct(-sinogram, geometry, corrections=[Inverted()]).corrections
    {'inverted': True}
    """

    key = ""
    shared = False

    def __init_subclass__(cls) -> None:
        cls.key = cls.key or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    @abc.abstractmethod
    def estimate(self, scan: Any) -> Any:
        """The *finding*: what is wrong with this `Scan`, or None if nothing is.

        It must be plain data that JSON can hold, so that it can be stored and sent to other machines.
        Arrays and tuples become lists.
        """

    @abc.abstractmethod
    def apply(self, scan: Any, finding: Any) -> Any:
        """The `Scan` without the fault, as made by ``scan.replace``. `scan` itself must stay as it is."""

    def report(self, finding: Any) -> dict[str, Any]:
        """What goes into ``result.corrections``. By default the finding, under the key."""
        return {self.key: finding}

    def advice(self, finding: Any) -> dict[str, str]:
        """What goes into ``result.warnings``. By default nothing."""
        return {}

    # What ours declare besides.

    #: The `Option` that switches it off or gives its value. Its keyword, flag and docs follow from that.
    _option: Any = None
    #: Whether it has something to find even if that option is False.
    _always = False

    def _is_on(self, options: dict[str, Any]) -> bool:
        return self._always or self._option is None or options[self._option.name] is not False

    def _probes(self, options: dict[str, Any], count: int) -> int:
        """If it is shared: on how many of `count` parts it must be estimated."""
        return 1

    def _agreed(self, probes: list[Any], name: str) -> Any:
        """If it is shared: the finding for all parts, from probes that hold theirs under this `name`."""
        return probes[0].findings[name]
