"""Where the traces are in a SEG-Y or SU file.

Headers are often wrong about that. So each layout that they allow is tried, until one fills the file with whole traces.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from jaxfwi.errors import InputError
from jaxfwi.io.text.decoding import first_bytes, reading
from jaxfwi.io.traces.segy.samples import IEEE, SAMPLE_TYPES, are_swapped
from jaxfwi.io.traces.through_obspy import imported

_WRAP = 2**16  # a trace header has 16 bits for the count of samples
_MOST_BLOCKS = 100  # of extended text or of extra trace headers, where their count is not given


@dataclass(frozen=True)
class Layout:
    """Traces of `samples` in format `code`, each after `header` bytes, from byte `offset` to byte `end`.

    `order` is the byte order, "<" or ">". `head` is the text and binary headers, which are blank for an SU file.
    """

    path: Path
    order: str
    end: int
    samples: int = 0
    offset: int = 0
    header: int = 240
    code: int = IEEE
    head: bytes = bytes(3600)

    @property
    def stride(self) -> int:
        return self.header + self.samples * int(SAMPLE_TYPES[self.code][1])

    @property
    def total(self) -> int:
        """The number of whole traces."""
        return (self.end - self.offset) // self.stride

    @property
    def revision(self) -> int:
        """The standard's major revision. Many writers put it in the wrong one of its two bytes."""
        return major if (major := max(self.head[3500:3502])) < 3 else 0

    @cached_property
    def binary(self) -> Any:
        """The binary header of revision 1."""
        return imported("obspy.io.segy.segy").SEGYBinaryFileHeader(self.head[3200:], self.order)

    def added(self, position: int, kind: str) -> Any:
        """A field that revision 2 added to the binary header, of a `struct` kind; 0 in earlier revisions."""
        return struct.unpack_from(self.order + kind, self.head, position - 1)[0] if self.revision == 2 else 0

    def says(self, line: str) -> bool:
        """Whether the text header, in EBCDIC or ASCII, holds a `line` that jaxfwi writes."""
        return line.encode("cp037") in self.head or line.encode() in self.head

    def read(self, rows: Any, skip: int, size: int) -> Iterator[bytes]:
        """`size` bytes of each of the traces `rows`, after the first `skip`."""
        with reading(self.path, "SEG-Y or SU"), open(self.path, "rb", buffering=0) as file:
            for row in rows:
                file.seek(self.offset + int(row) * self.stride + skip)
                yield file.read(size)

    def probe(self) -> bytes:
        """Samples from a dozen traces, by which to judge the whole file."""
        rows = range(0, self.total, self.total // 12 + 1)
        return b"".join(self.read(rows, self.header, min(self.stride - self.header, 2**15)))

    def stated_samples(self, row: int = 0) -> int:
        """The count of samples in a trace's header; 0 past the end of the file."""
        raw = first_bytes(self.path, 2, self.offset + row * self.stride + 114)
        return int.from_bytes(raw, "big" if self.order == ">" else "little")

    def is_whole(self) -> bool:
        """Whether whole traces fill the file, and the second and last begin where this layout has them."""
        if not self.samples or self.total < 1 or (self.end - self.offset) % self.stride:
            return False
        return self.stated_samples() == self.stated_samples(self.total > 1) == self.stated_samples(self.total - 1)

    def by_trace_header(self) -> list["Layout"]:
        """The whole layouts with the first trace header's count of samples, which may have overflowed."""
        counts = range(first := self.stated_samples(), 16 * _WRAP if first else 0, _WRAP)
        return [layout for count in counts if (layout := replace(self, samples=count)).is_whole()]

    def cut_short(self) -> InputError:
        if not self.samples:
            return InputError(f"{self.path.name}: no header gives the number of samples. Export the file again.")
        return InputError(
            f"{self.path.name} ends inside trace {max(self.total, 0) + 1}, of {self.samples} samples. It is truncated, "
            "or its traces differ in length. Copy it again, or export it with traces of one length."
        )


def segy_head(path: Path) -> Layout | None:
    """The layout with the byte order in which the file has a sample format code, if there is one."""
    head = first_bytes(path, 3728)
    # A tape label, in ASCII or EBCDIC, may come before the text header.
    label = 128 if re.match(rb"(?s).{4}(SY\d\.\d|\xe2\xe8.K.)(REC|FIX|\xd9\xc5\xc3|\xc6\xc9\xe7)", head) else 0
    head = head[label : label + 3600]
    if len(head) < 3600 or min(head[3224:3226]) or not 0 < (code := max(head[3224:3226])) <= 16:
        return None
    return Layout(path, "<" if head[3224] else ">", path.stat().st_size, offset=label + 3600, code=code, head=head)


def segy_layout(path: Path) -> Layout:
    bare = segy_head(path)
    if bare is None or bare.code not in SAMPLE_TYPES or bare.head[3296:3300] == b"\2\1\4\3":
        raise InputError(
            f"{path.name} has no sample format code (bytes 3225-3226) and byte order that can be read. If this is "
            "SEG-Y, copy it again or export it with IEEE floats; if not, give its format."
        )
    samples = bare.added(3269, "I") or bare.binary.number_of_samples_per_data_trace % _WRAP
    # A count of −1 means that the blocks of text before or after the traces were not counted.
    before, after = bare.binary.number_of_3200_byte_ext_file_header_records_following, bare.added(3529, "i")
    blocks = range(_MOST_BLOCKS) if before == -1 else (before, 0)  # old files have junk for that count
    starts = [max(bare.offset + 3200 * count, bare.offset - 3600 + bare.added(3521, "Q")) for count in blocks]
    starts = [start for start in starts if bare.offset <= start < bare.end] or [bare.offset]
    ends = [bare.end - 3200 * max(after, 0)]
    if after == -1:  # each block opens with "((", in ASCII or EBCDIC
        ends += [at for at in range(bare.end, 0, -3200)[:_MOST_BLOCKS] if first_bytes(path, 2, at) in (b"((", b"MM")]
    most = min(bare.added(3507, "H") or bare.added(3507, "I"), _MOST_BLOCKS)  # extensions that a trace may have
    for start, end, extensions in product(starts, ends, range(most, -1, -1)):
        declared = replace(bare, samples=samples, offset=start, end=end, header=240 + 240 * extensions)
        for layout in [declared] if start == starts[0] and declared.is_whole() else declared.by_trace_header():
            if (claimed := bare.added(3513, "Q")) > layout.total:
                raise InputError(f"{path.name} should hold {claimed} traces, but has {layout.total}. Copy it again.")
            return layout
    raise replace(bare, samples=samples or bare.stated_samples(), offset=starts[0]).cut_short()


def su_layouts(path: Path) -> list[Layout]:
    """The ways in which `path` is a whole SU file. Some counts of samples read the same in both byte orders."""
    return [layout for order in "<>" for layout in Layout(path, order, path.stat().st_size).by_trace_header()]


def su_layout(path: Path) -> Layout:
    if layouts := su_layouts(path):
        return min(layouts, key=lambda each: are_swapped(each.probe(), each.order))
    bare = [Layout(path, order, path.stat().st_size) for order in "<>"]
    guesses = [replace(each, samples=each.stated_samples()) for each in bare]
    raise min(guesses, key=lambda each: (each.stated_samples(1) != each.samples, each.samples)).cut_short()
