"""
A correction of your own
========================
This scanner stored every other view mirrored. A correction finds those, and turns them back.
"""

import matplotlib.pyplot as plt
import numpy as np

from cfpimaging import Correction, ct, phantoms


class Mirrored(Correction):
    def estimate(self, scan):  # None, or whatever `apply` needs to know
        even, odd = scan.data[::2], scan.data[1::2]
        return True if np.nanstd(odd[:, ::-1] - even) < np.nanstd(odd - even) / 2 else None

    def apply(self, scan, finding):
        is_odd = np.arange(len(scan.data))[:, None] % 2
        return scan.replace(data=np.where(is_odd, scan.data[:, ::-1], scan.data))


geometry = ct.ParallelBeam(degrees=np.arange(90) * 2, center=63.5)
sinogram = phantoms.ellipse_sinogram([(1, 0.6, 0.4, 0.2, 0, 0), (1, 0.1, 0.2, 0.4, 0, 0)], geometry, 128)
sinogram[1::2] = sinogram[1::2, ::-1]
plain, corrected = (ct.reconstruct(sinogram, geometry, corrections=own) for own in ([], [Mirrored()]))
plt.imshow(np.hstack([plain.x, corrected.x]), cmap="gray")
plt.title(f"without: {plain.status}; with: {corrected.status}, {corrected.corrections}")
assert corrected.corrections == {"mirrored": True}
