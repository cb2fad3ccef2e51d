"""The one place that reads and writes bytes: size limits, encodings and atomic replacement."""

import codecs
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import checks
from ..errors import InputError, TooLargeError, warn

PathLike = str | os.PathLike[str]
MOST_BYTES = 50_000_000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {checks.shown(path)}.")
    return Path(path).expanduser()


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = b"" if (large := os.fstat(file.fileno()).st_size > MOST_BYTES) else file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if large or len(data) > MOST_BYTES:
        raise TooLargeError(f"{path} is past the size limit of {MOST_BYTES // 10**6} MB. Aggregate or trim it.")
    if not data.strip():
        raise InputError(f"{path} is empty.")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """By its byte-order mark, else `encoding`, else UTF-16 or UTF-8 if it is one, else Windows-1252 with a warning."""
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if known is None and data[:400].count(0) > len(data[:400]) // 5:
        known = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; give one such as utf-8, cp1252 or cp1251.") from None
    except UnicodeError:
        if known or "\ufffd" in (text := data.decode("cp1252", errors="replace")) or "\0" in text:
            raise InputError(
                f"{path} is not {known or 'UTF-8'} text. Name its encoding, or save it as UTF-8."
            ) from None
        sample = re.search(r"[\w ]{0,15}[^\x00-\x7f][\w ]{0,15}", text)
        warn(
            f"{path} is not UTF-8, so it was read as Windows-1252, which gives {sample and sample[0].strip()!r}. "
            "If that looks wrong, name its encoding, such as cp1250 or cp1251."
        )
    return text.lstrip("\ufeff").rstrip("\x1a\0")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only once it is written whole."""
    target = as_path(path)
    try:
        if target.exists() and not target.is_file() and not target.is_dir():
            yield target  # a device or a pipe, which must not be replaced
            return
        target = target.resolve()
        scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
        try:
            yield scratch
            if target.is_file():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding=encoding, newline="")


def suffix_among(path: PathLike, suffixes: list[str]) -> str:
    """The file's format, for a writer that knows these."""
    if (suffix := as_path(path).suffix.lower()) not in suffixes:
        raise InputError(f"Cannot tell the format of {path}; end its name with one of {', '.join(suffixes)}.")
    return suffix
