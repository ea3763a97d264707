from .fixtures import device, gpu, machine, stand_in  # noqa: F401
