"""`python -m dode_dask`, the same as `dode`."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
