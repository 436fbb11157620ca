"""JSON files as people save them, read within limits and written atomically."""

import codecs
import contextlib
import fcntl
import gc
import gzip
import json
import logging
import lzma
import os
import re
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import orjson
import zstandard

from goc3solve.data.errors import InputError

MAX_BYTES = 1 << 30
MAX_NESTING = 1024  # orjson's own limit
UNREADABLE = "\ufffd"
_CHUNK = 1 << 22
_LONGEST_WINDOW = 1 << 31  # that of `zstd --long=31`; memory is touched only as far as the output goes
_EXCERPT = 60  # characters before a fault in the JSON
_TRUSTED_BYTES = 1 << 26  # a payload that unpacks to more is measured before it is held in memory
_MATPOWER = re.compile(rb"function\s+mpc|mpc\.(version|bus|baseMVA)|^MATLAB")
_READ_ERRORS = (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError, zipfile.BadZipFile)


def read_json(path: Path) -> Any:
    """Parse plain, gzip or zstd JSON. `archive.zip/folder/case.json` names a member of a zip archive."""
    try:
        return _parse(_as_utf8(_read_payload(path)))
    except EOFError:
        raise InputError("the compressed file is cut off before its end") from None
    except _READ_ERRORS as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    except MemoryError:
        raise InputError("is too large for the memory available") from None


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16. Any other letter becomes `UNREADABLE`, which matters only in a name."""
    payload = read_stored(path)
    return re.sub(r"\r\n?", "\n", payload.decode(json.detect_encoding(payload), errors="replace"))


def write_output(path: Path, payload: bytes) -> None:
    """For a command's result, whose loss is an error."""
    write_outputs([(path, payload)])


def write_outputs(files: Iterable[tuple[Path, bytes]]) -> None:
    """All of them, or none."""
    try:
        _replace_together(files)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None


def read_stored(path: Path) -> bytes:
    """A file's or an archive member's bytes as they are, up to the size limit."""
    payload = bytearray()
    try:
        with contextlib.ExitStack() as stack:
            file = _open(path, stack)
            while chunk := file.read(_CHUNK):  # one read up to the limit would reserve all that memory
                payload += chunk
                _require_size(len(payload), "is")
    except (EOFError, *_READ_ERRORS) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    return bytes(payload)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in every problem. The collector pauses, or it would rescan millions of lists many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    finally:
        if was_enabled:
            gc.enable()


def write_atomically(path: Path, payload: bytes) -> None:
    """Replace a file in one step, so that a failure or a kill leaves the earlier one whole."""
    _replace_together([(path, payload)])


def copy_atomically(source: Path, target: Path) -> None:
    temporary = _temporary_beside(target)
    try:
        temporary.touch(0o600)
        shutil.copy2(source, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _replace_together(files: Iterable[tuple[Path, bytes]]) -> None:
    """None is replaced until all are on disk, and each keeps its mode. An error names the file that it is about."""
    written, path = list[tuple[Path, Path]](), Path()
    try:
        for path, payload in files:
            written.append((path, _temporary_beside(path.resolve())))
            with written[-1][1].open("xb") as file:
                with contextlib.suppress(FileNotFoundError):  # before anything private is in it
                    shutil.copymode(path, file.name)
                file.write(gzip.compress(payload, 1, mtime=0) if path.resolve().suffix == ".gz" else payload)
        for path, temporary in written:
            temporary.replace(path.resolve())
    except OSError as error:
        error.filename, error.filename2 = str(path), None
        raise
    finally:
        for _, temporary in written:
            temporary.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None


def lock_folder(folder: Path, user: str) -> IO[str]:
    """Makes it, and keeps another such `user` out until the returned file is closed."""
    make_folder(folder)
    try:
        lock = (folder / f".{user}.lock").open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise InputError(f"{folder}: another {user} is writing to this folder") from None
    except OSError as error:
        warning = f"{folder} cannot be locked ({error.strerror}), so make sure that no other {user} writes to it"
        logging.getLogger("goc3solve").warning("%s", warning)
    return lock


def require_writable(path: Path, *inputs: Path | None) -> None:
    """Refuse an output that cannot be written or that would overwrite one of `inputs`."""
    try:
        target = path.resolve()
        for other in filter(None, inputs):
            if target == other.resolve() or (target.exists() and other.exists() and target.samefile(other)):
                raise InputError(f"{path}: writing here would overwrite {other}; choose another name")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"{path}: cannot be written: it is not a writable regular file")
        probe = _temporary_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be written: {getattr(error, 'strerror', error)}") from None


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")


def _read_payload(path: Path) -> bytes:
    stored = path.stat().st_size if path.is_file() else 0
    _require_size(stored, "is")
    trusted = max(stored, _TRUSTED_BYTES) if path.is_file() or not path.exists() else MAX_BYTES  # a pipe is read once
    chunks, size = [], 0
    for chunk in _chunks(path):
        size += len(chunk)
        _require_size(size, "unpacks to")
        if size <= trusted:
            chunks.append(chunk)
    return b"".join(chunks if size <= trusted else _chunks(path))


def _require_size(size: int, verb: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{verb} more than the size limit of {MAX_BYTES >> 20} MiB")


def _chunks(path: Path) -> Iterator[bytes]:
    with contextlib.ExitStack() as stack:
        file: Any = _open(path, stack)
        magic = file.peek(4)[:4]
        if magic[:2] == b"\x1f\x8b":
            file = gzip.GzipFile(fileobj=file)
        elif magic[1:] in (b"\xb5\x2f\xfd", b"\x2a\x4d\x18"):  # a zstd frame, or a skippable one before it
            yield from _zstd_chunks(file)
        elif magic == b"PK\x03\x04":
            raise InputError("is a zip archive: give it to `goc3solve batch`, or name a member as ARCHIVE.zip/MEMBER")
        while chunk := file.read(_CHUNK):
            yield chunk


def _zstd_chunks(file: IO[bytes]) -> Iterator[bytes]:
    """The library's stream reader takes a cut-off frame for the end. Small reads keep a bomb's output small."""
    unpacker = zstandard.ZstdDecompressor(max_window_size=_LONGEST_WINDOW)
    frame, packed = unpacker.decompressobj(), b""
    while packed := packed or file.read(1024):
        if frame.eof:
            frame = unpacker.decompressobj()
        yield frame.decompress(packed)
        packed = frame.unused_data
    if not frame.eof:
        raise EOFError


def _open(path: Path, stack: contextlib.ExitStack) -> IO[bytes]:
    archive = next((parent for parent in path.parents if parent.is_file()), None)
    if archive is None:
        return stack.enter_context(path.open("rb"))
    try:
        opened, wanted = stack.enter_context(zipfile.ZipFile(archive)), path.relative_to(archive).as_posix()
        stored = {PurePosixPath(name).as_posix(): name for name in opened.namelist()}  # such as ./D1//case.json
        member = opened.open(stored.get(wanted, wanted))
    except (KeyError, RuntimeError) as error:
        raise InputError(f"cannot be read from its archive: {error.args[0]}") from None
    return cast(IO[bytes], stack.enter_context(member))


def _as_utf8(payload: bytes) -> bytes:
    encoding = json.detect_encoding(payload[:4])
    if encoding.startswith("utf-8"):
        return payload.removeprefix(codecs.BOM_UTF8)
    try:
        return payload.decode(encoding).encode()
    except UnicodeError as error:
        raise InputError(f"is cut off or is not valid {encoding} text: {error}") from None


def _parse(payload: bytes) -> Any:
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError as error:
        raise InputError(_explain(payload, error)) from None


def _explain(payload: bytes, error: orjson.JSONDecodeError) -> str:
    place = f"line {error.lineno}, column {error.colno}"
    if not payload.strip():
        return "is empty"
    if _MATPOWER.search(payload[:20_000]):
        return "is a MATPOWER file, not GOC3 JSON; `goc3solve convert` makes a case from it"
    if "depth" in error.msg or "recursion" in error.msg:
        return f"passes the nesting limit of {MAX_NESTING} levels"
    if "memory" in error.msg:
        return "is too large for the memory available"
    try:
        payload.decode()
    except UnicodeDecodeError as wrong:
        line = payload.count(b"\n", 0, wrong.start) + 1
        return f"is not UTF-8 or UTF-16 text (byte {wrong.start}, line {line}); save it as UTF-8"
    if "end of data" in error.msg or error.pos >= len(error.doc.rstrip()) - 1 > 0:
        return f"is cut off: the JSON ends early at {place}"
    excerpt = " ".join(error.doc[max(error.pos - _EXCERPT, 0) : error.pos + len("-Infinity")].split())
    return f"is not valid JSON at {place}: {error.msg}, in {excerpt!r}"
