"""One MRI and one CT reconstruction by an installed copy, through its command."""

import importlib.metadata
import subprocess
import sys
from pathlib import Path

import numpy as np

import cfpimaging as cfp

home = Path(cfp.__file__).parent
assert home.is_relative_to(Path(sys.prefix).resolve()) or home.is_relative_to(sys.prefix), home
assert (home / "py.typed").exists()
top = {path.parts[0] for path in importlib.metadata.files("cfpimaging") if path.suffix == ".py"}
assert top == {"cfpimaging"}, top


def check(*arguments, limit):
    output = f"{arguments[0]}.npy"
    subprocess.run([Path(sys.executable).with_name("cfpimaging"), *arguments, "-o", output], check=True)
    error = np.linalg.norm(abs(np.load(output)) - truth) / np.linalg.norm(truth)
    assert error < limit, f"{arguments[0]}: error {error:.3f}"


truth = cfp.phantoms.shepp_logan(96)
mask = cfp.mri.variable_density_mask(truth.shape, 2)
np.save("kspace.npy", mask * np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(truth), norm="ortho")))
check("mri", "kspace.npy", limit=0.1)

degrees = np.arange(0, 180, 4.0)
projector = cfp.ct.ParallelBeam(degrees=degrees).projector(96)
np.savez("scan.npz", sinogram=projector @ truth, degrees=degrees)
check("ct", "scan.npz", limit=0.1)
