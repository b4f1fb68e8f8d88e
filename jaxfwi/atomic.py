"""Writing a file so that a crash or a full disk never leaves half of one."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from jaxfwi.errors import InputError

PARTIAL = ".partial-"  # begins the name of a file that is still being written


def replacing(path: str | os.PathLike[str]) -> AbstractContextManager[Path]:
    """Yield a temporary path beside `path`, which takes its place once the block has ended well."""
    return _writing(Path(path), os.replace)


def creating(path: str | os.PathLike[str]) -> AbstractContextManager[Path]:
    """As `replacing`, but a file that is there by then stays. Of several processes that race, the first wins."""
    return _writing(Path(path), _place_unless_taken)


@contextmanager
def reporting_failure(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path`, as on a full disk, into our error."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. What was saved before is kept. "
            "Free some space, or choose another place."
        ) from error


@contextmanager
def _writing(path: Path, place: Callable[[Path, Path], None]) -> Iterator[Path]:
    temporary = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}{path.suffix}")
    with reporting_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            place(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)


def _place_unless_taken(temporary: Path, path: Path) -> None:
    with suppress(FileExistsError):
        try:
            os.link(temporary, path)
        except OSError:  # the name is taken, or this disk has no hard links: then take the name first, and fill it
            path.touch(exist_ok=False)
            os.replace(temporary, path)
