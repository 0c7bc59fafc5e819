"""Compile kernels with numba, or leave them as plain Python where numba cannot be imported."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast, get_origin

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# These packages hold no kernel, and the contracts on imports keep every kernel from reading them.
_ABOVE_THE_KERNELS = {"check", "cli", "data", "publishing", "teaching"}

# numba's runtime counts the references to each array that is passed to a helper. Inside a loop
# that can double its time, so only kernels that create arrays get the runtime.
_NO_REFERENCE_COUNTS = {"_nrt": False}

try:
    import numba
    import numba.extending

    HAVE_NUMBA = True
except ImportError:
    HAVE_NUMBA = False


def compiled(kernel: Kernel) -> Kernel:
    """Compile a function on its first call. It may fill arrays, but not create or return them."""
    return _compile(kernel, _NO_REFERENCE_COUNTS)


def compiled_with_new_arrays(kernel: Kernel) -> Kernel:
    """As `compiled`, for a kernel that creates arrays. Passing them to helpers can be slow."""
    return _compile(kernel, {})


def inlined(helper: Kernel) -> Kernel:
    """Let kernels call a helper at no cost. It may fill arrays, but not create or return them."""
    if not HAVE_NUMBA:
        return helper
    options = {"forceinline": True, "error_model": "numpy", **_NO_REFERENCE_COUNTS}
    return cast(Kernel, numba.extending.register_jitable(**options)(helper))


def _compile(kernel: Kernel, options: dict[str, Any]) -> Kernel:
    """Keep the machine code on disk, if there is somewhere to write it."""
    if not HAVE_NUMBA:
        return kernel
    # numba names its cache after the kernel, and empties it only when the kernel's own file
    # changes. A helper or a constant in another file could then be upgraded, and never be used.
    kernel.__qualname__ = f"{kernel.__name__}_v{_source_digest()}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **options}
    try:
        fast = numba.njit(cache=True, **options)(kernel)
        _remove_stale_code(fast.stats.cache_path)
    except RuntimeError:  # no writable folder for the cache
        fast = numba.njit(**options)(kernel)
    except AttributeError:  # NUMBA_DISABLE_JIT is set
        return kernel
    returned = kernel.__annotations__["return"]
    if get_origin(returned) is tuple and "ndarray" in str(returned):
        return cast(Kernel, _interruptible(fast))
    return cast(Kernel, fast)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    package = Path(__file__).parent
    for source in sorted(package.rglob("*.py")):
        if source.relative_to(package).parts[0] not in _ABOVE_THE_KERNELS:
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _remove_stale_code(folder: str) -> None:
    for path in Path(folder).glob("*.nb[ic]"):
        if _source_digest() not in path.name:
            with suppress(OSError):
                path.unlink()


def _interruptible(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """If Ctrl-C lands while numba packs arrays into a tuple, it comes wrapped in SystemErrors."""

    @wraps(kernel, updated=())
    def call(*arguments: object) -> object:
        try:
            return kernel(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None

    return call
