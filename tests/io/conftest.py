import h5py
import numpy as np
import pytest


def _store(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            _store(item, value)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
        else:
            array = np.ascontiguousarray(np.atleast_2d(value).T)
            part = array.real.dtype
            array = array.view([("real", part), ("imag", part)]) if array.dtype.kind == "c" else array
            item, kind = group.create_dataset(name, data=array), "single" if part == "f4" else "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)


@pytest.fixture
def save_v73():
    """Saves variables as MATLAB's `save -v7.3` lays them out."""

    def save(path, variables):
        with h5py.File(path, "w", userblock_size=512) as file:
            _store(file, variables)
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    return save
