"""Whitened and compressed coils, which stand in for the scanner's."""

from typing import Any

import numpy as np

from ..._core.checks import Array, finite_array, integer, norm
from ..._core.estimates import figure
from ...pipeline import Correction, Option
from .._coils import SINGULAR, compression_matrix, mixed, taming_matrix, whitening_matrix
from .._model import Model
from .._samples import NonCartesian

_SHELLS = 4  # of k-space, with equally many samples
_FEWEST = 10  # samples in a shell for each coil: chance then spreads the noise's deviations by a third


class NoisyCoils(Correction):
    """Whitening without a noise scan. It would change what a `radius` or a noise level means."""

    key = "whitened"
    _option = Option(
        "whiten",
        True,
        "bool",
        "Without a noise scan, lower the coils that the outer samples show to be far noisier than the rest.",
        flag="--no-whiten",
        help="leave noisy coils as they are, if there is no noise scan",
    )

    def estimate(self, model: Model) -> tuple[Array, float] | None:
        scan, options = model.scan, model.options
        share = len(scan.places) // _SHELLS
        if (
            options["noise"] is not None
            or options["radius"] is not None
            or share < _FEWEST * len(scan.samples)
        ):
            return None
        order = np.argsort(-scan.radii, kind="stable")
        outer = order[:share]
        both = order[: 2 * share]
        plain = scan.samples[:, both] / (scan.weights[both] if isinstance(scan, NonCartesian) else 1)

        def image(values: Array) -> Array:
            samples = np.zeros_like(scan.samples[:1])
            samples[0, outer] = values
            return scan.coil_images(samples)

        return taming_matrix(plain[:, :share], plain[:, share:], image)

    def apply(self, model: Model, finding: tuple[Array, float]) -> Model:
        return model._but(whitening=finding[0])

    def report(self, finding: tuple[Array, float]) -> dict[str, Any]:
        return {self.key: figure(finding[1])}


class VirtualCoils(Correction):
    _option = Option(
        "coils",
        None,
        "int, optional",
        "How many virtual coils to keep. By default as `compression_matrix` chooses; all if `maps` are "
        "given.",
        integer,
        "--coils N",
        "how many virtual coils to keep",
    )

    def estimate(self, model: Model) -> dict[str, Any]:
        samples, noise, coils = model.scan.samples, model.options["noise"], model.options["coils"]
        whitening = compression = np.eye(count := len(samples))
        if np.ndim(noise):
            if len(noise := np.atleast_2d(finite_array(noise, "noise"))) != count:
                raise ValueError(
                    f"noise must be one number, or samples of shape ({count}, n) for the {count} coils of "
                    f"kspace; got shape {noise.shape}"
                )
            samples = mixed(whitening := whitening_matrix(noise), samples)
        elif model.whitening is not None:
            samples = mixed(whitening := model.whitening, samples)
        may_compress = coils is not None or model.maps is None
        if may_compress and len(matrix := compression_matrix(samples, coils)) < count:
            compression = matrix
        given = () if model.maps is None else model.maps.astype(samples.dtype, copy=False)
        maps = [mixed(compression @ whitening, own) for own in given if own.any()]
        return {"whitening": whitening, "compression": compression, "maps": np.stack(maps) if maps else None}

    def apply(self, model: Model, finding: dict[str, Any]) -> Model:
        whitening, compression = finding["whitening"], finding["compression"]
        scan, back, lost = model.scan.mixed(compression @ whitening), compression.conj().T, 0.0
        if len(compression) < len(whitening):
            lost = norm(mixed(whitening - back @ compression @ whitening, model.scan.samples))
        to_scanner = np.linalg.pinv(whitening, SINGULAR) @ back
        return model._but(scan=scan, maps=finding["maps"], to_scanner=to_scanner, lost=lost)

    def report(self, finding: Any) -> dict[str, Any]:
        return {}
