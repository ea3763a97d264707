"""The RAPIDS backend. Importing this package, `devices` or `cluster` loads no CUDA library."""
