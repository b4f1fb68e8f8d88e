"""Opening a file, and decoding text however it was saved."""

import bz2
import errno
import gzip
import lzma
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from charset_normalizer import from_bytes

from jaxfwi.errors import InputError, InputWarning
from jaxfwi.settings import check_limit

FilePath = str | os.PathLike[str]

# Left to choose among all encodings, charset_normalizer takes a short Western header for Japanese.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "cp1251", "cp866", "utf_16_le", "utf_16_be"]
# Control characters; or one line with no ASCII, which is what numbers in binary become when taken for UTF-16.
_NOT_TEXT = r"[\x00-\x08\x0e-\x19\x1c-\x1f]|\A[^\x00-\x7f]{8}[^\n]*\Z"
_UNPACKERS = {rb"\x1f\x8b\x08": gzip.GzipFile, rb"BZh[1-9]1AY": bz2.BZ2File, rb"\xfd7zXZ": lzma.LZMAFile}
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
        if not path.is_file():  # a pipe or a device could be read for ever
            raise InputError(
                f"{path} is a folder or a device. Name a file."
                if path.exists()
                else f"{path}: no such file. Check the name and the folder."
            )
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Save or copy it again.")
    return path


@contextmanager
def reading(
    path: FilePath, kind: str, advice: str = "It may be damaged or cut short; save or copy it again."
) -> Iterator[None]:
    """Turn whatever the system or another library raises into our error. `advice` is for a fault in the content."""
    try:
        yield
    except (InputError, InputWarning):
        raise
    except Exception as error:  # parsers of damaged files raise every type there is
        code = errno.errorcode.get(getattr(error, "errno", 0), "")
        if code in ("ENOSPC", "EDQUOT", "EFBIG") or "No usable temporary directory" in str(error):
            cause = (
                ": there is no space to unpack it in the temporary folder. "
                "Free some, or name another folder with TMPDIR."
            )
        elif code in ("EACCES", "EPERM", "EIO", "ESTALE", "EMFILE", "ENFILE", "ENAMETOOLONG", "ELOOP"):
            cause = f": {os.strerror(getattr(errno, code)).lower()}. Check who may read it, and the disk."
        else:
            cause = f" as {kind}: {' '.join(str(error).split()) or type(error).__name__:.200}. {advice}"
        raise InputError(f"Cannot read {path}{cause}") from error


def first_bytes(path: Path, count: int) -> bytes:
    """Up to `count` of them."""
    with reading(path, "a file"), open(path, "rb") as file:
        return file.read(count)


def as_text(raw: bytes) -> str | None:
    """`raw` decoded, with "\\n" line ends; or None if it is not text."""
    # A table is far more "chaotic" than the prose that the library's defaults suit, and its words are at the top.
    readings = from_bytes(raw, steps=1, chunk_size=8192, threshold=3, cp_isolation=_ENCODINGS)
    # It has too few words for the library's test of language, which would break ties in favour of Cyrillic.
    best = min(readings, key=lambda r: (r.encoding != "utf_8", r.chaos, _ENCODINGS.index(r.encoding)), default="\0")
    text = re.sub("\r\n?", "\n", str(best)).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    return None if re.search(_NOT_TEXT, text) else text


def unpacked(path: Path, cleanup: ExitStack) -> Path:
    """`path`; or if gzip, bzip2 or xz has compressed it, a plain copy, which lasts until `cleanup` closes."""
    head = first_bytes(existing(path), 8)
    for signature, opener in _UNPACKERS.items():
        if re.match(signature, head):
            with reading(path, "a compressed file"):
                folder = cleanup.enter_context(TemporaryDirectory(prefix="jaxfwi-", ignore_cleanup_errors=True))
                copy = Path(folder, re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", path.name))
                with opener(path) as packed, open(copy, "wb") as file:
                    while file.write(packed.read(2**20)):
                        check_limit("max_file_bytes", file.tell(), f"Bytes packed in {path.name}", "Unpack it first.")
            return existing(copy)
    return path


def read_content(path: Path) -> bytes:
    """All of a text file or workbook, unpacked if it is compressed."""
    with reading(path, "a file"), ExitStack() as cleanup:
        plain = unpacked(path, cleanup)
        size = plain.stat().st_size
        check_limit("max_file_bytes", size, f"Bytes in {path.name}", "Is it the right file?")
        check_cells(path.name, size)
        return plain.read_bytes()


def check_cells(name: str, characters: int) -> None:
    """Refuse a table whose cells would not fit in the memory that is allowed."""
    check_limit("max_memory_bytes", _TEXT_GROWTH * characters, f"Bytes needed to read {name}", "Use a binary format.")


def read_text(path: FilePath) -> str:
    """A file's text, with "\\n" line ends: UTF-8, UTF-16, UTF-32 or a Western or Cyrillic code page."""
    path = existing(path)
    return decoded(path, read_content(path))


def decoded(path: Path, content: bytes) -> str:
    if (text := as_text(content)) is None:
        raise InputError(f"{path.name} is not text, or is damaged. Save it again as UTF-8 text.")
    return text
