"""The XML header of ISMRMRD and fastMRI files. Only what we need is read, so no schema is enforced."""

import html
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.checks import middle
from .._array import Array


@dataclass(frozen=True)
class Header:
    """A piece of XML. Real headers have bare ampersands and lost end tags, which stop a true parser."""

    text: str

    @classmethod
    def of(cls, tree: Mapping[str, Any]) -> "Header":
        """From elements by their names, each a value or more elements."""
        parts = (
            (tag, cls.of(item).text if isinstance(item, Mapping) else item) for tag, item in tree.items()
        )
        return cls("".join(f"<{tag}>{text}</{tag}>" for tag, text in parts))

    def all(self, tag: str) -> list["Header"]:
        """Every element of this name, at any depth and in any namespace."""
        name = rf"(?:\w+:)?{tag}"
        parts = re.split(rf"<{name}(?:\s[^<>]*)?(?<!/)>", self.text, flags=re.IGNORECASE)[1:]
        return [Header(re.split(rf"</{name}\s*>", part, flags=re.IGNORECASE)[0]) for part in parts]

    def word(self, path: str) -> str:
        """The text at a path such as ``a/b``, in lower case; empty if it is absent."""
        node = self
        for tag in path.split("/"):
            node = next(iter(node.all(tag)), Header(""))
        return html.unescape(node.text.partition("<")[0]).strip().lower()

    def number(self, path: str) -> float | None:
        """The number at a path; None unless there is one that is finite and not negative."""
        try:
            value = float(self.word(path).replace(",", "."))
        except ValueError:
            return None
        return value if math.isfinite(value) and value >= 0 else None

    def sizes(self, path: str) -> list[float]:
        """(z, y, x), with 0 for what is absent."""
        return [self.number(f"{path}/{axis}") or 0 for axis in "zyx"]


def parse(text: str) -> Header:
    """The header, without its comments."""
    return Header("".join(part.rpartition("-->")[2] for part in text.split("<!--")))


def narrow(kspace: Array, kept: int, axis: int) -> Array:
    """The k-space of the middle `kept` pixels along `axis`. Unitary, so white noise keeps its level."""
    from scipy import fft

    kspace = np.moveaxis(kspace, axis, -1)
    image = fft.fftshift(fft.ifft(fft.ifftshift(kspace, -1), norm="ortho"), -1)
    image = image[..., middle(image.shape[-1], kept)]
    result = fft.fftshift(fft.fft(fft.ifftshift(image, -1), norm="ortho"), -1)
    # The part of a partial echo that was not measured must stay zero.
    nearest = kspace.shape[-1] // 2 + np.rint((np.arange(kept) - kept // 2) * kspace.shape[-1] / kept)
    result *= np.asarray(kspace.any(axis=0))[..., nearest.astype(int).clip(0, kspace.shape[-1] - 1)]
    return np.moveaxis(result, -1, axis)
