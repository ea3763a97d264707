from ..gpu.fixtures import gpu, stand_in  # noqa: F401
