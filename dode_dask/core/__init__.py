"""The numerical core: pure functions on arrays, with no Dask, files or command line."""
