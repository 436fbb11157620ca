"""numba compilation that survives a cold, read-only or shared cache."""

import contextlib
import fcntl
import hashlib
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": infinite bounds and the detection of NaN must keep working.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, "no_cfunc_wrapper": True}
_OWN_IMPORT = re.compile(r"^from (goc3solve[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def jit(function: Function) -> Function:
    """Compile on first use, through the disk cache if there is a place for one."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if _enable_cache(dispatcher):
        try:
            _guard_cache(dispatcher, function)
        except AttributeError:  # numba has changed inside. With its own stamps, the cache could hold stale code
            dispatcher = numba.njit(**_OPTIONS)(function)
    return cast(Function, dispatcher)


def _guard_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    compile_unlocked, disable, files = dispatcher.compile, dispatcher._cache.disable, dispatcher._cache._cache_file
    if not hasattr(files, "_source_stamp"):
        raise AttributeError("_source_stamp")
    files._source_stamp = _source_stamp(function.__module__)

    def compile_locked(signature: Any) -> Any:
        with _lock(Path(dispatcher.stats.cache_path) / f"{function.__name__}.lock"):
            try:
                try:
                    return compile_unlocked(signature)
                except (ImportError, AttributeError):  # an earlier release's index names types that have moved
                    files.flush()
                    return compile_unlocked(signature)
            except (OSError, EOFError, pickle.UnpicklingError):  # a full disk or a damaged cache
                disable()
                return compile_unlocked(signature)

    dispatcher.compile = compile_locked


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether a `jit` function's machine code is on disk."""
    with contextlib.suppress(AttributeError, ImportError, OSError, EOFError, pickle.UnpicklingError):
        return bool(cast(Any, function)._cache._cache_file._load_index())
    return False


def inner(function: Function) -> Function:
    """For what only compiled code calls, and is cached with it. It cannot allocate, so it counts no references."""
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": False}
    dispatcher = numba.njit(error_model="numpy", fastmath=_FAST_MATH, **options)(function)
    if for_types := getattr(dispatcher, "get_call_template", None):  # it would compile anew for each constant argument
        dispatcher.get_call_template = lambda args, kws: for_types([numba.types.unliteral(a) for a in args], kws)
    return cast(Function, dispatcher)


@cache
def _source_stamp(module: str) -> str:
    """numba stamps a function by its own file, but its machine code also holds what that file imports."""
    sources, waiting = dict[str, bytes](), [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            path = Path(__file__).parent.joinpath(*name.split(".")[1:]).with_suffix(".py")
            sources[name] = path.read_bytes() if path.is_file() else b""
            for parent, names in _OWN_IMPORT.findall(sources[name].decode()):  # a name may be a module too
                waiting += [parent, *(f"{parent}.{child}" for child in re.findall(r"\b[a-z_]\w*", names))]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


def _enable_cache(dispatcher: Any) -> bool:
    """numba tries the package's folder and the user's cache; a private temporary folder is the last resort."""
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher.enable_caching()
        return True
    with contextlib.suppress(RuntimeError, OSError):
        folder = Path(tempfile.gettempdir()) / f"goc3solve-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid():
            numba.config.CACHE_DIR = str(folder)
            dispatcher.enable_caching()
            return True
    return False


@contextlib.contextmanager
def _lock(path: Path) -> Iterator[None]:
    """One process compiles a function while the others wait and then load it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context(path.open("a")), fcntl.LOCK_EX)
        yield
