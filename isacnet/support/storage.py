"""Safe reading and writing of files and run folders, and the look-up of bundled data."""

import codecs
import errno
import json
import os
import platform
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from isacnet.support import limits
from isacnet.support.errors import InputError, check_version, located
from isacnet.support.text import decodable
from isacnet.support.warning import warn

PathLike = str | os.PathLike[str]

_SCRATCH = f".{32 * '[0-9a-f]'}.partial"
_CANNOT_LOCK = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)
_LOCK = ".isacnet.lock"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled(folder: str) -> Path:
    """The bundled `configs` or `checkpoints`: inside an installed package, beside it in a checkout."""
    package = Path(__file__).parent.parent
    installed = package / "bundled" / folder
    return installed if installed.is_dir() else package.parent / folder


def check_file(path: Path, limit: int) -> None:
    """Refuse what is missing, empty or too large. The caller names the file."""
    if not path.is_file():
        raise InputError("is a folder, not a file" if path.is_dir() else "no such file")
    if path.stat().st_size == 0:
        raise InputError("the file is empty")
    limits.check("file size in bytes", path.stat().st_size, limit)


def read_text(path: Path, limit: int, encoding: str | None = None, advice: str = "") -> str:
    """Decode by byte-order mark, else as `encoding`, else as UTF-8, else as Windows-1252.

    The last is a guess. With `advice` on how to name the encoding, it comes with a warning.
    """
    check_file(path, limit)
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    problem = ""
    for name in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except UnicodeDecodeError as error:
            problem = f"byte {error.start} is not {name} text; the file is cut short or in another encoding{advice}"
        except LookupError:
            problem = f"'{name}' is not a known text encoding"
        else:
            if "\0" in text:
                raise InputError("this is a binary file, not text")
            if advice and not encoding and name == "cp1252":
                warn(f"{path}: not Unicode, so read as Windows-1252{advice}", stacklevel=2)
            return text.lstrip("\ufeff").removesuffix("\x1a")
    raise InputError(problem)


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: broken or cut-off JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply or holds an endless number") from None


def read_manifest(path: Path, newest: int, limit: int = limits.SETTINGS_BYTES) -> dict[str, Any]:
    """A JSON object with a `format_version` that this release reads."""
    with located(path):
        manifest = parse_json(read_text(path, limit))
        if not isinstance(manifest, dict):
            raise InputError("expected a JSON object")
        check_version(manifest.get("format_version"), newest)
    return manifest


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is written whole."""
    path = Path(path)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from None


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(decodable(text).encode())


def write_json(path: PathLike, content: Any) -> None:
    """Strict JSON: infinities and NaN become null."""
    strict = json.loads(json.dumps(content, default=lambda array: array.tolist()), parse_constant=lambda _: None)
    write_text(path, json.dumps(strict, indent=1, ensure_ascii=False) + "\n")


def check_writable(path: Path) -> None:
    """Find out before the work, not after it."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        cause = (
            "it is a folder" if path.is_dir() else f"{folder} is {'read-only' if folder.is_dir() else 'not a folder'}"
        )
        raise InputError(f"{path}: cannot be written ({cause})")


def check_folder(path: Path, overwrite: bool, advice: str = "choose another, or pass --overwrite") -> None:
    """Refuse an output folder that already holds something, unless asked to write into it."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file, not a folder")
    check_writable(path / "results")
    if not overwrite and path.is_dir() and any(path.glob("[!.]*")):
        raise InputError(f"{path}: the folder is not empty; {advice}")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system holds the lock, so it ends with the process, however that ends."""
    from filelock import FileLock, Timeout

    check_folder(folder, overwrite=True)
    is_new, lock = not folder.exists(), FileLock(folder.resolve() / _LOCK, timeout=0, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is writing here; wait for it, or choose another folder") from None
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _CANNOT_LOCK:
            raise InputError(f"{folder}: cannot be written ({error.strerror or error})") from None
        message = f"{folder}: its disk cannot lock files, so nothing keeps a second run from writing here too"
        warn(message)
    if lock.lock_counter == 1:
        # A run that was killed while it wrote has left these.
        for scratch in [*folder.glob(_SCRATCH), *folder.glob(f"steps/{_SCRATCH}")]:
            scratch.unlink(missing_ok=True)
    try:
        yield
    finally:
        if lock.lock_counter <= 1:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
                if is_new:
                    folder.rmdir()
        lock.release()


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    names = "isacnet torch torch-geometric lightning numba numpy scipy cvxpy clarabel highspy"
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in names.split()}
