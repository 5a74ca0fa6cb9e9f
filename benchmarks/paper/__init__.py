"""Every table and figure of Carmi and Gurfil's paper. Run ``python -m benchmarks.paper``."""
