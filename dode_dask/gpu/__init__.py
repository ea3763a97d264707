"""The RAPIDS backend. Importing this package, or `devices`, loads no CUDA library."""
