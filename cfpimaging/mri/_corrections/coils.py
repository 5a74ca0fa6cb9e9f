"""Whitened and compressed coils, which stand in for the scanner's."""

from typing import Any

import numpy as np

from ..._core.checks import finite_array, integer, norm
from ...pipeline import Correction, Option
from .._coils import SINGULAR, compression_matrix, mixed, whitening_matrix
from .._model import Model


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
