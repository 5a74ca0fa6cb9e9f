"""Stacks of slices that need not fit in memory: on all cores or a Dask cluster, resuming after a crash."""

from ._ct import reconstruct_ct
from ._mri import reconstruct_mri
from ._volume import Volume

__all__ = ["Volume", "reconstruct_ct", "reconstruct_mri"]
