"""Opening a file, and decoding text however it was saved."""

import bz2
import codecs
import errno
import gzip
import lzma
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from jaxfwi.errors import InputError, InputWarning
from jaxfwi.settings import check_limit, setting

FilePath = str | os.PathLike[str]

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_FOREIGN = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive. Save the sheet as CSV, or unpack it",
    (b"\x1f\x8b\x08", b"BZh91AY", b"\xfd7zXZ"): "compressed. Unpack it first",
}
_UNPACKERS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    rb"\x1f\x8b\x08": gzip.GzipFile,
    rb"BZh[1-9]1AY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_TEXT_GROWTH = 24  # split into cells, text takes this many times its size on disk


def at_home(path: FilePath) -> Path:
    """With ~ as the home folder. A name such as ~shot.dat, which is no user's, stays as it is."""
    return Path(os.path.expanduser(path))


def existing(path: FilePath) -> Path:
    """`path`, if it is an ordinary file with something in it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, got {path!r:.80}.")
    with reading(path, "a file"):
        path = at_home(path)
        if not path.exists():
            raise InputError(f"{path}: no such file. Check the name and the folder.")
        if not path.is_file():  # a pipe or a device could be read for ever
            raise InputError(f"{path} is a folder or a device. Name a file.")
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Save or copy it again.")
    return path


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[None]:
    """Turn whatever the system or another library raises on a bad file into our error."""
    try:
        yield
    except (InputError, InputWarning):
        raise
    except Exception as error:  # parsers of damaged files raise every type there is
        check_system(path, error)
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"Cannot read {path} as {kind}: {reason}. It may be damaged or cut short; save or copy it again."
        ) from error


def check_system(path: FilePath, error: Exception) -> None:
    """Raise the true cause, if the machine is at fault and not the file's content."""
    code = error.errno if isinstance(error, OSError) else None
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "No usable temporary directory" in str(error):
        raise InputError(
            f"Cannot read {path}: there is no space to unpack it in {tempfile.tempdir or 'the temporary folder'}. "
            "Free some, or name another folder with TMPDIR."
        ) from error
    if code in (errno.EACCES, errno.EPERM):
        raise InputError(f"Cannot read {path}: permission denied. Check who may read it.") from error
    if code in (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.ENAMETOOLONG, errno.ELOOP):
        raise InputError(f"Cannot read {path}: {os.strerror(code)}. Check the name and the disk.") from error


def first_bytes(path: Path, count: int, offset: int = 0) -> bytes:
    """Up to `count` bytes from `offset` on."""
    with reading(path, "a file"), open(path, "rb") as file:
        file.seek(offset)
        return file.read(count)


def as_text(raw: bytes, *, whole: bool = True) -> str | None:
    """`raw` decoded, or None if it is not text. Unless `whole`, it may end inside a character."""
    encodings = [name for mark, name in _MARKS.items() if raw.startswith(mark)][:1]
    if not encodings:
        # UTF-16 without a mark shows as a zero in every other byte.
        even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
        wide = max(even, odd) > 0.35 * len(raw[:2000]) and min(even, odd) < 0.1 * max(even, odd)
        encodings = ["utf-16-le" if odd > even else "utf-16-be"] if wide else ["utf-8", _code_page(raw), "latin-1"]
        raw = raw.removeprefix(codecs.BOM_UTF8)
    for encoding in encodings:
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(raw, final=whole)
        except UnicodeError:
            continue
        text = text.replace("\ufeff", "")
        return None if _CONTROL.search(text) else text.replace("\r\n", "\n").replace("\r", "\n")
    return None


def _code_page(raw: bytes) -> str:
    """Western words have an accent here and there; Russian ones are runs of such bytes, in Windows or DOS code."""
    runs = b"".join(re.findall(rb"[\xa1-\xaf\xe0-\xff]{3,}", raw[:20_000]))
    if len(set(runs)) < 3:  # not words, but a rule drawn with one character
        return "cp1252"
    return "cp866" if min(runs) < 0xE0 else "cp1251"


def is_in_code_page(path: Path, text: str) -> bool:
    """Whether `text`, which is not ASCII, came from the file by way of a code page, which can only be guessed."""
    content = read_content(path)
    return text in content.decode(_code_page(content), "replace")


def unpacker(path: Path) -> Callable[[Path], BufferedIOBase] | None:
    """What opens the file's content, if gzip, bzip2 or xz has compressed it."""
    head = first_bytes(path, 8)
    return next((opener for signature, opener in _UNPACKERS.items() if re.match(signature, head)), None)


def read_content(path: Path) -> bytes:
    """All of a text file or workbook, unpacked if it is compressed."""

    def check(size: int) -> None:
        check_limit("max_file_bytes", size, f"Bytes in {path.name}", "Is it the right file?")
        check_limit(
            "max_memory_bytes", _TEXT_GROWTH * size, f"Bytes needed to read {path.name}", "Use a binary format."
        )

    check(size := path.stat().st_size)
    if (opener := unpacker(path)) is None:
        return first_bytes(path, size)
    with reading(path, "a compressed file"), opener(path) as file:
        content = file.read(min(setting("max_file_bytes"), setting("max_memory_bytes") // _TEXT_GROWTH) + 1)
    check(len(content))
    return content


def read_text(path: FilePath) -> str:
    """A file's text, with "\\n" line ends: UTF-8, UTF-16, UTF-32 or a Western or Cyrillic code page."""
    path = existing(path)
    return decoded(path, read_content(path))


def decoded(path: Path, content: bytes) -> str:
    for magic, advice in _FOREIGN.items():  # kinds of file that people often have, but must convert
        if content.startswith(magic):
            raise InputError(f"{path.name} is {advice}.")
    if (text := as_text(content)) is None:
        raise InputError(f"{path.name} is not text, or is damaged. Save it again as UTF-8 text.")
    return text.rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
