"""Where the traces are in a SEG-Y or SU file, and what its file headers say."""

import re
import struct
from functools import partial
from pathlib import Path
from typing import NamedTuple

from jaxfwi.errors import InputError
from jaxfwi.io.text.decoding import first_bytes
from jaxfwi.io.traces.segy.samples import IEEE, SAMPLE_BYTES, roughness

_COUNT_WRAPS_AT = 2**16  # a trace header has 16 bits for the count of samples
_LABEL_BYTES = 128
_MOST_STANZAS = 1000  # blocks of text, where their count is not given
EXTENSION_NAMES = [b"SEG00001", "SEG00001".encode("cp037")]


class Layout(NamedTuple):
    """Traces of `samples` in format `code`, each after `header` bytes, from byte `offset` on.

    `head` is the 3,600 bytes of the text and binary headers. An SU file has none.
    """

    order: str
    code: int
    samples: int
    offset: int = 0
    header: int = 240
    head: bytes = b""
    swapped: bool = False

    @property
    def sample_order(self) -> str:
        """A converter that swaps the bytes of only the headers, or only the samples, leaves them `swapped`."""
        return {"<": ">", ">": "<"}[self.order] if self.swapped else self.order

    @property
    def stride(self) -> int:
        return self.header + self.samples * SAMPLE_BYTES[self.code]

    @property
    def revision(self) -> tuple[int, ...]:
        """The standard's major and minor revision. Many writers get the two bytes the wrong way round."""
        first, second = self.head[3500:3502] or (0, 0)
        if (first, second) == (0, 1) or (self.order == "<" and first < second == 2):
            first, second = second, first
        return (first, second) if first in (1, 2) else (0, 0)

    @property
    def interval(self) -> float:
        """The binary header's sample interval in µs, or 0."""
        if self.revision >= (2, 0) and 1e-6 < (exact := struct.unpack_from(self.order + "d", self.head, 3272)[0]) < 1e9:
            return float(exact)
        return self.binary(3217, "H")

    def binary(self, position: int, kind: str = "h") -> int:
        """A field of the binary header; 0 in an SU file."""
        return _field(self.head, self.order, position, kind) if self.head else 0

    def says(self, line: str) -> bool:
        """Whether the text header holds `line`, in EBCDIC or ASCII."""
        return any(line.encode(encoding) in self.head[:3200] for encoding in ("cp037", "ascii"))


def label_bytes(head: bytes) -> int:
    """The length of the tape label that may come before the text header."""
    texts = (head[:15].decode(encoding) for encoding in ("latin-1", "cp037"))
    return _LABEL_BYTES if any(re.match(r"(?s).{4}SY\d\.\d(RECORD|FIXREC)", text) for text in texts) else 0


def segy_order(head: bytes) -> str | None:
    """The byte order in which `head` has a SEG-Y sample format code, if there is one."""
    head = head[label_bytes(head) :]
    if len(head) < 3600:
        return None
    return next((order for order in "><" if 1 <= _field(head, order, 3225, "H") <= 16), None)


def segy_layout(path: Path) -> tuple[Layout, int]:
    """A SEG-Y file's layout and its count of traces."""
    declared = _declared(path)
    label, end, claimed = declared.offset - 3600, path.stat().st_size, 0
    extended = _extended_headers(path, declared.offset, declared.binary(3505))
    offsets = [declared.offset + 3200 * extended, declared.offset]  # old files have junk for that count
    if declared.revision >= (2, 0):
        end, claimed = end - 3200 * max(0, declared.binary(3529, "i")), declared.binary(3513, "Q")
        first = declared.binary(3521, "Q")
        offsets = [max(first + label, offsets[0]), max(first, offsets[0]), *offsets]
    layouts = [
        declared._replace(samples=count, offset=offset, header=header)
        for offset in offsets
        if offset + 240 <= end
        for header in _header_sizes(path, declared, offset)
        for count in (declared.samples, stated_samples(path, declared.order, offset))
        if count
    ]
    if not layouts:
        raise InputError(f"{path.name}: no header gives the number of samples. Export the file again.")
    if declared.revision >= (2, 0) and declared.binary(3529, "i") == -1:
        end = _before_trailers(path, layouts[0], end, claimed)
    # Either header may be wrong about the count of samples. The file's length and its later headers decide.
    confirmed = [each for each in layouts if _fills(path, each, end) and _fits(path, each, layouts[0])]
    layout = (confirmed or _unwrapped(path, layouts[0], end) or layouts)[0]
    total, rest = divmod(end - layout.offset, layout.stride)
    if rest:
        raise _cut_short(path, layout, end)
    if claimed > total:
        raise InputError(f"{path.name} should hold {claimed} traces, but ends after {total}. Copy it again.")
    return layout, total


def _header_sizes(path: Path, declared: Layout, offset: int) -> list[int]:
    """The binary header gives only the most extensions that a trace may have. The first says how many it has."""
    first = first_bytes(path, 240, offset + 240) if declared.header > 240 else b""
    if first[232:] not in EXTENSION_NAMES:
        return list(dict.fromkeys([declared.header, 240]))
    return [
        240 * (1 + count) if (count := _field(first, declared.order, 157, "H")) else declared.header,
        declared.header,
    ]


def _before_trailers(path: Path, layout: Layout, end: int, claimed: int) -> int:
    """Where the traces end, if an unknown number of blocks of text follow them."""
    if 0 < claimed <= (end - layout.offset) // layout.stride:
        return layout.offset + claimed * layout.stride
    ends = range(end, max(layout.offset, end - 3200 * _MOST_STANZAS), -3200)
    stanzas = [at for at in ends if first_bytes(path, 2, at) in (b"((", "((".encode("cp037"))]
    return next((at for at in reversed(stanzas) if _fills(path, layout, at)), end)


def _declared(path: Path) -> Layout:
    """The layout by the binary header alone."""
    head, size = first_bytes(path, 3600 + _LABEL_BYTES), path.stat().st_size
    label, order = label_bytes(head), segy_order(head)
    if size < label + 3840:
        raise InputError(f"{path.name} ends before its first trace, at {size} bytes. Copy it again.")
    head = head[label : label + 3600]
    field = partial(_field, head, order or ">")
    if order is None or field(3225, "H") not in SAMPLE_BYTES:
        raise InputError(
            f"{path.name}: the sample format code (bytes 3225-3226) is {field(3225, 'H')}, which is not one "
            "that can be read. If this is SEG-Y, export it again with IEEE floats; if not, give its format."
        )
    if head[3296:3300] == bytes([2, 1, 4, 3]):
        raise InputError(f"{path.name} has its bytes swapped in pairs (bytes 3297-3300). Export it as big-endian.")
    layout = Layout(order, field(3225, "H"), field(3221, "H"), label + 3600, head=head)
    if layout.revision < (2, 0):
        return layout
    # The count of extra trace headers has four bytes in revision 2.0. In 2.1, the last two are the survey's type.
    extra = field(3507, "H") or (field(3507, "I") if layout.revision == (2, 0) else 0)
    return layout._replace(samples=field(3269, "I") or layout.samples, header=240 * (1 + extra))


def su_layouts(path: Path) -> list[Layout]:
    """The byte orders in which `path` is a whole SU file."""
    size, guesses = path.stat().st_size, _su_guesses(path)
    whole = [each for each in guesses if each.samples and _fills(path, each, size)]
    return whole or [layout for each in guesses for layout in _unwrapped(path, each, size)]


def su_layout(path: Path) -> tuple[Layout, int]:
    """An SU file's layout and its count of traces."""
    size, layouts = path.stat().st_size, su_layouts(path)
    if not layouts:
        guesses = _su_guesses(path)
        if not guesses[0].samples:
            raise InputError(f"{path.name}: its first header gives no number of samples. Is it an SU file?")
        repeated = [each for each in guesses if stated_samples(path, each.order, each.stride) == each.samples]
        raise _cut_short(path, min(repeated or guesses, key=lambda each: each.samples), size)

    def doubt(layout: Layout) -> tuple[float, bool]:
        raw = first_bytes(path, 240 + 4 * min(each.samples for each in layouts))
        return roughness(raw[240:], layout.order + "f4"), _field(raw, layout.order, 117, "H") % 5 != 0

    layout = min(layouts, key=doubt)
    return layout, size // layout.stride


def _su_guesses(path: Path) -> list[Layout]:
    return [Layout(order, IEEE, stated_samples(path, order, 0)) for order in "<>"]


def _field(raw: bytes, order: str, position: int, kind: str) -> int:
    return int(struct.unpack_from(order + kind, raw, position - 1)[0])


def stated_samples(path: Path, order: str, offset: int) -> int:
    """The count of samples in the trace header at `offset`; 0 past the end of the file."""
    raw = first_bytes(path, 240, offset)
    return _field(raw, order, 115, "H") if len(raw) == 240 else 0


def _fills(path: Path, layout: Layout, end: int) -> bool:
    """Whether whole traces fill the file, and the second and last begin where `layout` has them."""
    last = end - layout.stride
    if last < layout.offset or (end - layout.offset) % layout.stride:
        return False
    offsets = {layout.offset, min(layout.offset + layout.stride, last), last}
    return len({stated_samples(path, layout.order, offset) for offset in offsets}) == 1


def _unwrapped(path: Path, layout: Layout, end: int) -> list[Layout]:
    """The layouts that fill the file if the count of samples has overflowed its 16 bits."""
    second = stated_samples(path, layout.order, layout.offset + layout.stride)
    if not layout.samples or second == layout.samples:  # then the count is right, and the file is cut short
        return []
    longer = [layout._replace(samples=layout.samples + wraps * _COUNT_WRAPS_AT) for wraps in range(1, 16)]
    return [each for each in longer if _fills(path, each, end)][:1]


def _fits(path: Path, layout: Layout, declared: Layout) -> bool:
    """Whether `layout` is the `declared` one, or else has the first trace header on its side."""
    return layout == declared or stated_samples(path, layout.order, layout.offset) == layout.samples


def _extended_headers(path: Path, start: int, count: int) -> int:
    """The number of extended text headers. A `count` of −1 means that the last one says so itself."""
    for index in range(_MOST_STANZAS if count == -1 else 0):
        block = first_bytes(path, 3200, start + 3200 * index)
        if any("endtext" in block.decode(encoding).lower() for encoding in ("cp037", "latin-1")):
            return index + 1
    return max(count, 0)


def _cut_short(path: Path, layout: Layout, end: int) -> InputError:
    whole, rest = divmod(end - layout.offset, layout.stride)
    overflow = (
        " Its 16-bit count of samples cannot describe traces of over 65,535." if end > 4 * _COUNT_WRAPS_AT else ""
    )
    return InputError(
        f"{path.name} ends inside trace {whole + 1}, after {rest} of the {layout.stride} bytes that "
        f"{layout.samples} samples need. It is truncated, or its traces differ in length.{overflow} Copy it again, or "
        "export it with traces of one length."
    )
