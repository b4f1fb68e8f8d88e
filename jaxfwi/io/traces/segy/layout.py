"""Where the traces are in a SEG-Y or SU file.

Headers are often wrong about that. So each layout that they allow is tried, until one fills the file with whole traces.
"""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxfwi.errors import InputError
from jaxfwi.io.text.decoding import first_bytes, reading
from jaxfwi.io.traces.segy.samples import IEEE, SAMPLE_TYPES, are_swapped
from jaxfwi.io.traces.through_obspy import imported

_WRAP = 2**16  # a trace header has 16 bits for the count of samples


class SegyLayout(NamedTuple):
    """Traces of `samples` in format `code` and byte `order` "<" or ">", from byte `offset` on.

    `head` is the text and binary headers, which are blank for an SU file.
    """

    path: Path
    order: str
    samples: int = 0
    offset: int = 0
    code: int = IEEE
    head: bytes = bytes(3600)

    @property
    def stride(self) -> int:
        return 240 + self.samples * int(SAMPLE_TYPES[self.code][1])

    @property
    def total(self) -> float:
        """The number of traces, which is whole if the layout is right."""
        return (self.path.stat().st_size - self.offset) / self.stride

    @property
    def revision(self) -> int:
        """The standard's major revision. Many writers put it in the wrong one of its two bytes."""
        return major if (major := max(self.head[3500:3502])) < 3 else 0

    @property
    def binary(self) -> Any:
        """The binary header of revision 1."""
        return imported("obspy.io.segy.segy").SEGYBinaryFileHeader(self.head[3200:], self.order)

    def added(self, position: int, kind: str) -> Any:
        """A field that revision 2 added to the binary header, of a `struct` kind; 0 in earlier revisions."""
        return self.revision == 2 and struct.unpack_from(self.order + kind, self.head, position - 1)[0]

    def says(self, line: str) -> bool:
        """Whether the text header, in EBCDIC or ASCII, holds a `line` that jaxfwi writes."""
        return line.encode("cp037") in self.head or line.encode() in self.head

    def read(self, rows: Iterable[float], skip: int, size: int) -> Iterator[bytes]:
        """`size` bytes of each of the traces `rows`, after the first `skip`."""
        with reading(self.path, "SEG-Y or SU"), open(self.path, "rb", buffering=0) as file:
            for row in rows:
                file.seek(self.offset + int(row) * self.stride + skip)
                yield file.read(size)

    def probe(self) -> bytes:
        """Samples from a dozen traces, by which to judge the whole file."""
        return b"".join(self.read({self.total * part // 12 for part in range(12)}, 240, min(self.stride - 240, 2**15)))

    def stated_samples(self, row: float = 0) -> int:
        """The count of samples in a trace's header; 0 past the end of the file."""
        return int.from_bytes(next(self.read([row], 114, 2)), "big" if self.order == ">" else "little")

    def is_whole(self) -> bool:
        """Whether whole traces fill the file, and the second and last begin where this layout has them."""
        if not self.samples or self.total < 1 or self.total % 1:
            return False
        return self.stated_samples() == self.stated_samples(self.total > 1) == self.stated_samples(self.total - 1)

    def by_trace_header(self) -> list["SegyLayout"]:
        """The whole layouts with the first trace header's count of samples, which may have overflowed."""
        counts = range(first := self.stated_samples(), first and 16 * _WRAP, _WRAP)
        return [layout for count in counts if (layout := self._replace(samples=count)).is_whole()]

    def cut_short(self) -> InputError:
        layout = self._replace(samples=self.samples or self.stated_samples())
        return InputError(
            f"{self.path.name} ends inside trace {max(int(layout.total), 0) + 1}, if each has the {layout.samples} "
            "samples that its headers state. It is truncated; or its traces differ in length; or it has revision 2's "
            "header extensions or trailers. Copy it again, or export it as revision 1 with traces of one length."
        )


def segy_head(path: Path) -> SegyLayout | None:
    """The layout with the byte order in which the file has a sample format code, if there is one."""
    head = first_bytes(path, 3600)
    if len(head) < 3600 or min(head[3224:3226]) or (code := max(head[3224:3226])) not in SAMPLE_TYPES:
        return None
    return SegyLayout(path, "<" if head[3224] else ">", 0, 3600, code, head)


def segy_layout(path: Path) -> SegyLayout:
    bare = segy_head(path)
    if not bare or bare.head[3296:3300] == b"\2\1\4\3":  # which marks bytes that are swapped in pairs
        raise InputError(
            f"{path.name} has no sample format code (bytes 3225-3226) and byte order that can be read. If this is "
            "SEG-Y, copy it again, or export it with IEEE floats and no tape label; if not, give its format."
        )
    bare = bare._replace(samples=bare.added(3269, "I") or bare.binary.number_of_samples_per_data_trace % _WRAP)
    # −1 means that the blocks of extended text were not counted, and old files have junk for that count.
    blocks = bare.binary.number_of_3200_byte_ext_file_header_records_following
    for count in range(100) if blocks == -1 else (abs(blocks), 0):
        declared = bare._replace(offset=3600 + 3200 * count)
        for layout in [declared] if declared.is_whole() else declared.by_trace_header():
            if (claimed := bare.added(3513, "Q")) > layout.total:
                raise InputError(
                    f"{path.name} should hold {claimed} traces, but has {layout.total:.0f}. Copy it again."
                )
            return layout
    raise bare.cut_short()


def su_layouts(path: Path) -> list[SegyLayout]:
    """The ways in which `path` is a whole SU file. Some counts of samples read the same in both byte orders."""
    return [layout for order in "<>" for layout in SegyLayout(path, order).by_trace_header()]


def su_layout(path: Path) -> SegyLayout:
    if layouts := su_layouts(path):
        return min(layouts, key=lambda each: are_swapped(each.probe(), each.order))
    raise min((SegyLayout(path, order) for order in "<>"), key=SegyLayout.stated_samples).cut_short()
