"""Standard output and error that cannot stop the work, as a closed pipe or a full disk otherwise would."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import TextIOWrapper
from typing import TextIO


class _Steady:
    """Passes text on to a stream until that fails, and from then on drops it."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.failure: OSError | None = None
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a terminal may lack a character in a title

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._call("write", text)
        return len(text)

    def flush(self) -> None:
        self._call("flush")

    def _call(self, method: str, *arguments: str) -> None:
        if self._stream is None:
            return
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            self.failure = self.failure or error
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # or Python would fail again as it exits
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def steady_streams() -> Iterator[None]:
    """Output that is lost gets a message at the end. It is an error, unless its reader chose to leave."""
    out, err = _Steady(sys.stdout), _Steady(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        try:
            yield
        finally:
            out.flush()
            if isinstance(out.failure, BrokenPipeError):
                print("Note: the output's pipe was closed, so not all was printed. Files are not affected.", file=err)
            elif out.failure:
                print(f"Error: cannot print the output: {out.failure.strerror}. Files are not affected.", file=err)
                sys.exit(2)
