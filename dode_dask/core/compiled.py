"""How the core's loops are compiled."""

import numba

# Cached on disk; free of the GIL, so that a worker's heartbeat goes on; and without Python's
# check for division by zero, which keeps loops from being vectorised.
kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
