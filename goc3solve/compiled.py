"""numba compilation that survives a cold, read-only or shared cache."""

import contextlib
import fcntl
import hashlib
import os
import pickle
import re
import sys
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
    dispatcher, usual = numba.njit(**_OPTIONS)(function), numba.config.CACHE_DIR
    if dispatcher is not function and (root := _cache_root()):
        numba.config.CACHE_DIR = str(root / _source_hash(function.__module__))
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher.enable_caching()
            _compile_under_lock(dispatcher, function.__name__)
        numba.config.CACHE_DIR = usual
    return cast(Function, dispatcher)


def _compile_under_lock(dispatcher: Any, name: str) -> None:
    """One process compiles a function while the others wait and then load it."""
    compile_unlocked, folder = dispatcher.compile, Path(dispatcher.stats.cache_path)

    def compile_locked(signature: Any) -> Any:
        with _lock(folder / f"{name}.lock"):
            try:
                return compile_unlocked(signature)
            except (OSError, EOFError, pickle.UnpicklingError):  # a full disk, or a damaged file
                for file in folder.glob(f"*.{name}-*"):
                    file.unlink()
                return compile_unlocked(signature)

    dispatcher.compile = compile_locked


def is_cached(function: Any) -> bool:
    """Whether a `jit` function's machine code is on disk."""
    folder = function.stats.cache_path
    return bool(folder) and any(Path(folder).glob(f"*.{function.__name__}-*.nbc"))


def inner(function: Function) -> Function:
    """For what only compiled code calls, and is cached with it. It cannot allocate, so it counts no references."""
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": False}
    dispatcher = numba.njit(error_model="numpy", fastmath=_FAST_MATH, **options)(function)
    if for_types := getattr(dispatcher, "get_call_template", None):  # it would compile anew for each constant argument
        dispatcher.get_call_template = lambda args, kws: for_types([numba.types.unliteral(a) for a in args], kws)
    return cast(Function, dispatcher)


@cache
def _source_hash(module: str) -> str:
    """numba stamps a function by its own file, but its machine code also holds what that file imports."""
    sources, waiting = dict[str, bytes](), [module]
    while waiting:
        if (name := waiting.pop()) not in (*sources, "goc3solve.work"):  # which no compiled code can call
            path = Path(__file__).parent.joinpath(*name.split(".")[1:]).with_suffix(".py")
            sources[name] = path.read_bytes() if path.is_file() else b""
            for parent, names in _OWN_IMPORT.findall(sources[name].decode()):  # a name may be a module too
                waiting += [parent, *(f"{parent}.{child}" for child in re.findall(r"\b[a-z_]\w*", names))]
    versions = f"{numba.__version__} {sys.version}".encode()
    return hashlib.sha256(b"".join([versions, *(sources[name] for name in sorted(sources))])).hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    """The first of these that can be written. In the temporary folder it must be our own."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "goc3solve"
    private = Path(tempfile.gettempdir()) / f"goc3solve-cache-{os.getuid()}"
    for folder in map(
        Path, filter(None, (numba.config.CACHE_DIR, Path(__file__).parent / "__pycache__", users, private))
    ):
        with contextlib.suppress(OSError):
            folder.mkdir(0o700 if folder == private else 0o777, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and (folder != private or folder.lstat().st_uid == os.getuid()):
                return folder
    return None


@contextlib.contextmanager
def _lock(path: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context(path.open("a")), fcntl.LOCK_EX)
        yield
