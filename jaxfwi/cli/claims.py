"""Whose an output folder's files are. Every command claims its folder before it starts work, and holds it to its end.

Each kind of work has a mark, a hidden file with the fingerprint of the job that its files belong to. One job's
inversion and study may share a folder, and any job's simulation may lie beside them.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxfwi.atomic import PARTIAL, write_text
from jaxfwi.errors import InputError
from jaxfwi.resuming.lock import locked

# The first two of each are those by which a folder is known to hold that work.
_FILES = {
    "simulation": "traces.sgy traces.csv traces.npy traces.png truth.csv truth.nc",
    "inversion": "result.nc search.json posterior.* model.csv model.nc model.sgy result.png reference_*",
    "study": "study.json study.nc runs.csv summary.csv study.png",
    "line": "line.json section.nc section.csv section.sgy section_*.sgy section.png gathers.csv",
}
_SEARCHES = ("inversion", "study", "line")


@contextmanager
def claimed(folder: Path, kind: str, identity: str = "") -> Iterator[None]:
    """Refuse a folder that cannot be written, is in use, or holds files that are not this job's.

    With no `identity`, the job owns none of the files that are there, unless a ledger's header says so.
    """
    mark = folder / f".{kind}"

    def sign() -> None:
        if not _says(mark, identity):  # on a full disk, a job that owns the folder can still print its answer
            write_text(mark, identity)

    with locked(folder, lend=True):
        # The header of a study or a line itself says which work it is, and refuses another.
        resumed = kind in _SEARCHES[1:] and (folder / f"{kind}.json").exists()
        try:
            if not resumed:
                check_owners(folder, kind, identity)
                sign()
            for leftover in folder.glob(f"{PARTIAL}*"):  # of a command that was killed as it wrote
                with suppress(OSError):
                    leftover.unlink()
            yield
            if resumed:  # the header has by now accepted the job
                sign()
        finally:
            if not _files_of(folder, kind):
                with suppress(OSError):
                    mark.unlink()


def check_owners(folder: Path, kind: str, identity: str = "") -> None:
    """Refuse another job's files: any that this work would replace, and those of another job's search."""
    for owner in dict.fromkeys([kind, *(_SEARCHES if kind in _SEARCHES else ())]):
        found = _files_of(folder, owner, None if owner == kind else 2)
        if found and not (identity and _says(folder / f".{owner}", identity)):
            raise InputError(
                f"{folder} holds {found[0].name} from another job, and was not changed. Choose another folder with "
                "--out, or move that one away."
            )
    for path in filter(Path.is_dir, _files_of(folder, kind)):
        raise InputError(f"--out: {path} is a folder, where a file must go. Move it, or choose another.")


def _says(mark: Path, identity: str) -> bool:
    return mark.is_file() and mark.read_bytes() == identity.encode()


def _files_of(folder: Path, kind: str, first: int | None = None) -> list[Path]:
    return [path for name in _FILES[kind].split()[:first] for path in folder.glob(name)]
