"""
A dose plan, and one that cannot be met
=======================================

Nine beams are to give a tumour its dose, and spare the organ beside it. Each limit is a slab for every voxel,
and the beamlets' weights cannot be negative. For too strict a limit, `solve` proves that there is no plan.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import cfpimaging as cfp
from cfpimaging import ct, sets

side = 32
rows, columns = np.indices((side, side)) - 15.5
body = np.hypot(rows, columns) < 15
tumour, organ = np.hypot(rows, columns + 2) < 5, np.hypot(rows, columns - 7) < 3
# A beamlet is a ray of a projector, widened by scatter.
rays = ct.ParallelBeam(degrees=np.arange(9) * 40).projector(side).todense().reshape(-1, side, side)
beamlets = ndimage.gaussian_filter(rays, 1.5, axes=(1, 2))
dose = np.moveaxis(beamlets[beamlets[:, tumour].max(axis=1) > 0.1], 0, -1)  # those that reach the tumour


def limits(most_in_organ):
    return [
        sets.Slabs(dose[tumour], 57, 66).named("tumour"),
        sets.Slabs(dose[organ], None, most_in_organ).named("organ"),
        sets.Slabs(dose[body], None, 66).named("body"),
        sets.NonNegative(),
    ]


too_strict, plan = cfp.solve(limits(1)), cfp.solve(limits(35), tol=1e-4)
print(too_strict, plan, sep="\n")

given = dose @ plan.x
figure, (picture, curves) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
figure.colorbar(picture.imshow(np.where(body, given, np.nan), cmap="turbo"), label="Gy")
for name, region, colour in (("tumour", tumour, "black"), ("organ", organ, "magenta")):
    picture.contour(region, [0.5], colors=colour)
    curves.plot(np.sort(given[region]), np.linspace(100, 0, region.sum()), color=colour, label=name)
picture.set_axis_off()
curves.set(xlabel="dose (Gy)", ylabel="volume with at least that dose (%)")
curves.legend()
plt.show()

assert (too_strict.status, plan.status) == ("infeasible", "converged")
assert given[tumour].min() > 56.9
assert given[organ].max() < 35.1
