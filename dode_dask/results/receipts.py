"""The file of a day's receipt: named arrays, without the zip and the parsing of an .npz.

It holds a CRC-32 of the rest, a line of JSON with each array's name, type and shape, and the cells.
"""

import json
import math
import zlib
from collections.abc import Mapping

import numpy as np

from ..runtime import storage
from ..runtime.errors import RunError

Receipt = Mapping[str, np.ndarray]


def write_receipt(url: str, receipt: Receipt, *, via: str) -> None:
    """Store it, atomically."""
    header = json.dumps([(name, array.dtype.str, array.shape) for name, array in receipt.items()])
    content = b"".join([header.encode(), b"\n", *(array.tobytes() for array in receipt.values())])
    storage.write_bytes(url, _check(content) + content, via=via)


def read_receipt(url: str) -> Receipt:
    """What was stored. A damaged file is deleted, so that its day is done again."""
    stored = storage.read_bytes(url)
    if len(stored) <= 4 or stored[:4] != _check(stored[4:]):
        storage.remove(url)
        raise RunError(f"{url} was damaged: run the same command again to redo its day")
    receipt, at = {}, stored.index(b"\n", 4) + 1
    for name, kind, shape in json.loads(stored[4:at]):
        receipt[name] = np.frombuffer(stored, kind, math.prod(shape), at).reshape(shape).copy()
        at += receipt[name].nbytes
    return receipt


def _check(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
