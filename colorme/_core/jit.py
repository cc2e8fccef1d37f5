"""The compile options that all kernels share, and their cache on disk."""

import functools
import hashlib
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
_CACHE_LOCK = threading.Lock()
_UNCACHED = "on every run, as the cache folder is full or locked. Name another in NUMBA_CACHE_DIR"


def kernel(function: Function) -> Function:
    """Called from Python. It compiles on first call, and is cached wherever a folder is writable.

    Numba would keep a kernel until its own file changes, so the cache is named after all of them.
    """
    function.__qualname__ = f"{function.__name__}_{_sources_digest()}"
    compiled: Any = None
    checksummed = 0

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal compiled, checksummed
        if compiled is None:
            with _CACHE_LOCK:
                compiled = compiled or _cached(function)
        start = time.perf_counter()
        try:
            out = compiled(*args)
        except OSError:  # It is Numba's, from before the kernel ran: the cache cannot be filled.
            _announce(_UNCACHED)
            with suppress(OSError):  # What was compiled is usually kept.
                return compiled(*args)
            compiled = numba.njit(**_OPTIONS)(function)
            return compiled(*args)
        # Asking Numba costs more than a short kernel does, and no short call has compiled.
        if time.perf_counter() - start > 0.01 and len(compiled.stats.cache_misses) > checksummed:
            with _CACHE_LOCK:
                checksummed = len(compiled.stats.cache_misses)
                _write_checksums(compiled, function.__qualname__)
        return out

    return cast(Function, call)


def helper(function: Function) -> Function:
    """Called from kernels alone, and cached as a part of them."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """A helper that is compiled into its caller, so it costs no call and sees the constants."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


@functools.cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def _cached(function: Callable[..., Any]) -> Any:
    """Numba trusts its cache blindly, and a damaged file can crash the process."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        folder = Path(compiled.stats.cache_path)
        for path in folder.glob(f"*.{function.__name__}_{'?' * 12}-*.nb[ic]"):
            checksum_file = path.with_name(f"{path.name}.sha256")
            whole = checksum_file.is_file() and checksum_file.read_bytes() == _checksum(path)
            if not whole or function.__qualname__ not in path.name:
                path.unlink(missing_ok=True)
                checksum_file.unlink(missing_ok=True)
    except (RuntimeError, OSError):  # Neither the install nor the user's cache is writable.
        _announce(_UNCACHED)
        return numba.njit(**_OPTIONS)(function)
    if not any(folder.glob(f"*.{function.__qualname__}-*.nbi")):
        _announce("once for this installation")
    return compiled


@functools.cache
def _announce(how_often: str) -> None:
    text = "Compiling the kernels, which takes about 20 s. This happens %s."
    logging.getLogger("colorme").info(text, how_often)


def _write_checksums(compiled: Any, name: str) -> None:
    if compiled.stats.cache_path:
        with suppress(OSError):
            for path in Path(compiled.stats.cache_path).glob(f"*.{name}-*.nb[ic]"):
                path.with_name(f"{path.name}.sha256").write_bytes(_checksum(path))


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()
