import numpy as np
import pytest

from dode_dask.results.receipts import read_receipt, write_receipt
from dode_dask.runtime.errors import RunError


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b[:-1] + b"?", lambda b: bytes(4)])
def test_a_receipt_comes_back_whole_or_is_deleted(tmp_path, damage):
    receipt = {"a": np.eye(2, 3).T, "none": np.empty(0, "u1"), "why": np.array(["é\n", "closed"])}
    path = tmp_path / "receipt"
    write_receipt(str(path), receipt, via=str(tmp_path))
    np.testing.assert_equal(read_receipt(str(path)), receipt)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(RunError, match="run the same command again"):
        read_receipt(str(path))
    assert not path.exists()
