"""A stand-in for CuPy: NumPy's arithmetic on arrays that refuse to mix with the host's.

Only what CuPy has is offered. `check_extra.py` holds these lists against the real library.
"""

import operator
import weakref
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import numpy as np
from scipy import linalg, sparse, special

UFUNCS = """abs absolute add arctan2 ceil conj cos divide exp expm1 floor fmax fmin hypot isfinite
isinf isnan log log1p logical_and logical_not logical_or maximum minimum multiply negative power
reciprocal rint sign sin sqrt square subtract tanh""".split()  # noqa: SIM905
FUNCTIONS = """all allclose angle any append arange argmax argmin argsort ascontiguousarray
atleast_2d bincount broadcast_to clip column_stack concatenate convolve copy count_nonzero cumprod
cumsum diag diag_indices diagonal diff dot einsum empty empty_like expand_dims eye fill_diagonal
flatnonzero flip full full_like hstack identity imag interp isin ix_ kron linspace matmul max mean
median min moveaxis nan_to_num nanmax nanmean nanmedian nanmin nansum nonzero ones ones_like outer
pad percentile prod quantile ravel real repeat reshape roll round searchsorted sort split squeeze
stack std sum swapaxes take take_along_axis tensordot tile trace transpose tril triu triu_indices
unique var vdot vstack where zeros zeros_like""".split()  # noqa: SIM905
LINALG = "cholesky det eigh eigvalsh inv lstsq norm pinv qr slogdet solve svd".split()  # noqa: SIM905
FFT = "fft ifft irfft rfft rfftfreq".split()  # noqa: SIM905
METHODS = """all any argmax argmin argsort astype clip conj copy cumsum diagonal dot fill flatten
max mean min nonzero prod ravel repeat reshape round squeeze std sum swapaxes take trace transpose
var view""".split()  # noqa: SIM905
CONSTANTS = """bool_ complex64 complex128 float32 float64 inf int32 int64 intp nan newaxis pi
uint32""".split()  # noqa: SIM905
MISSING_KEYWORDS = {"where", "initial"}  # CuPy's reductions and ufuncs take neither


class Gpu:
    """The state of the pretended device."""

    def __init__(self):
        self.capacity = self.advertised = 1 << 32
        self.used = self.peak = 0
        self.events = []  # "upload", "download", or a launch's (kernel name, days)
        self.signatures = {}  # (module, kernel name) -> the argument types of its launches
        self.models = []  # cuML estimators, as (name, keywords)
        self.linalg_raises = False

    def hold(self, values):
        if self.used + values.nbytes > self.capacity:
            raise MemoryError("std::bad_alloc: out_of_memory")
        self.used += values.nbytes
        self.peak = max(self.peak, self.used)
        array = DeviceArray(self, values)
        weakref.finalize(array, self._release, values.nbytes)
        return array

    def _release(self, size):
        self.used -= size

    def launches(self, name):
        """The number of days in each launch of one kernel."""
        return [event[1] for event in self.events if event[0] == name]

    def call(self, function, *args, **keywords):
        """A NumPy function on device arrays and scalars. Even a scalar result stays there."""
        if missing := MISSING_KEYWORDS & keywords.keys():
            raise TypeError(f"CuPy has no keyword {missing.pop()!r}")
        given = []
        found = function(
            *_unwrapped(args, given), **{k: _unwrapped(v, given) for k, v in keywords.items()}
        )
        return self._wrapped(found, given)

    def _wrapped(self, found, given):
        if isinstance(found, tuple | list):
            return tuple(self._wrapped(part, given) for part in found)
        if not isinstance(found, np.ndarray | np.generic):
            return found
        for array in given:
            if found is array._values:
                return array
            if np.may_share_memory(found, array._values):
                return DeviceArray(self, found, array)
        return self.hold(np.asarray(found))


class DeviceArray:
    """A CuPy array. NumPy cannot read it, and it takes no NumPy array but as an index."""

    __array_ufunc__ = None
    __cuda_array_interface__ = property(lambda self: {"shape": self.shape})

    def __init__(self, gpu, values, base=None):
        self._gpu, self._values, self._base = gpu, values, base

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __reduce__(self):
        raise TypeError("a device array would be copied to another process")

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype", "nbytes", "flags"):
            return getattr(self._values, name)
        if name in ("T", "mT", "real", "imag"):
            return self._gpu.call(operator.attrgetter(name), self)
        if name in METHODS:
            return lambda *a, **k: self._gpu.call(getattr(np.ndarray, name), self, *a, **k)
        raise AttributeError(f"the stand-in's arrays have no {name}")

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[at] for at in range(len(self)))

    def __getitem__(self, index):
        return self._gpu.call(lambda values: values[_index(index)], self)

    def __setitem__(self, index, other):
        self._values[_index(index)] = _unwrapped(other, [])

    def item(self):
        self._gpu.events.append("download")
        return self._values.item()

    def __bool__(self):
        return bool(self.item())

    def __float__(self):
        return float(self.item())

    def __int__(self):
        return int(self.item())


def _arithmetic(name):
    method = getattr(np.ndarray, f"__{name}__")
    return lambda self, *other: self._gpu.call(method, self, *other)


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or"):
    for _form in (_name, f"r{_name}", f"i{_name}"):
        setattr(DeviceArray, f"__{_form}__", _arithmetic(_form))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert", "xor"):
    setattr(DeviceArray, f"__{_name}__", _arithmetic(_name))


class DeviceMatrix:
    """A sparse matrix that multiplies dense device arrays."""

    def __init__(self, gpu, matrix):
        self._gpu, self._matrix, self.shape = gpu, matrix, matrix.shape

    T = property(lambda self: DeviceMatrix(self._gpu, self._matrix.T))

    def __matmul__(self, dense):
        return self._gpu.hold(self._matrix @ values_of(dense))


def values_of(array):
    if not isinstance(array, DeviceArray):
        raise TypeError(f"expected a device array, got {type(array).__name__}")
    return array._values


def _unwrapped(value, given):
    if isinstance(value, DeviceArray):
        given.append(value)
        return value._values
    if isinstance(value, tuple | list):
        return type(value)(_unwrapped(part, given) for part in value)
    if isinstance(value, np.ndarray) or sparse.issparse(value):
        raise TypeError(f"a host {type(value).__name__} was mixed with device arrays")
    return value


def _index(index):
    if isinstance(index, tuple):
        return tuple(map(_index, index))
    return index._values if isinstance(index, DeviceArray) else index


def module(name, **members):
    made = ModuleType(name)
    vars(made).update(members)
    return made


def _offered(gpu, library, names):
    def on_device(function):
        return lambda *args, **keywords: gpu.call(function, *args, **keywords)

    return {name: on_device(getattr(library, name)) for name in names}


def cupy_module(gpu):
    def asarray(values, dtype=None):
        if isinstance(values, DeviceArray):
            return gpu.call(np.asarray, values, dtype)
        gpu.events.append("upload")
        return gpu.hold(np.array(values, dtype))

    def asnumpy(array):
        gpu.events.append("download")
        return values_of(array).copy()

    def cholesky(matrix):
        try:
            return gpu.call(np.linalg.cholesky, matrix)
        except np.linalg.LinAlgError:
            if gpu.linalg_raises:
                raise
            return matrix * np.nan

    runtime = SimpleNamespace(memGetInfo=lambda: (gpu.advertised - gpu.used, gpu.advertised))
    cupy = module(
        "cupy",
        asarray=asarray,
        asnumpy=asnumpy,
        cuda=SimpleNamespace(runtime=runtime),
        linalg=SimpleNamespace(**_offered(gpu, np.linalg, LINALG) | {"cholesky": cholesky}),
        fft=SimpleNamespace(**_offered(gpu, np.fft, FFT)),
        **_offered(gpu, np, UFUNCS + FUNCTIONS),
        **{name: getattr(np, name) for name in CONSTANTS},
    )
    vars(cupy.add).update(_offered(gpu, np.add, ["at", "reduceat"]))
    return cupy


def cupyx_modules(gpu):
    @contextmanager
    def errstate(*, linalg):
        gpu.linalg_raises = linalg == "raise"
        try:
            yield
        finally:
            gpu.linalg_raises = False

    def csr_matrix(parts, *, shape):
        assert parts[0].dtype.kind == "f", "CuPy's sparse matrices hold no integers"
        return DeviceMatrix(gpu, sparse.csr_array(tuple(map(values_of, parts)), shape=shape))

    dense = module("cupyx.scipy.linalg", **_offered(gpu, linalg, ["solve_triangular"]))
    matrices = module("cupyx.scipy.sparse", csr_matrix=csr_matrix)
    functions = module("cupyx.scipy.special", **_offered(gpu, special, ["ndtr"]))
    scipy = module("cupyx.scipy", linalg=dense, sparse=matrices, special=functions)
    return [module("cupyx", errstate=errstate, scipy=scipy), scipy, dense, matrices, functions]
