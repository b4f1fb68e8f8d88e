"""Which wave and mode a curve is of, as a heading, a cell or a whole comment states it."""

import re

from jaxfwi.io.curves.picks import Kind
from jaxfwi.io.text.titles import clauses

_ORDINALS = "fundamental first second third fourth fifth sixth".split()  # noqa: SIM905
# A statement is made of these words alone. One that speaks of waves or velocities may go on to say where they are from.
_STATEMENT = re.compile(
    r"[rl] ?\d?|(?:(?:rayleigh|love|surface|waves?|ondes?|wellen?|modes?(?: no| s)?|mode\d+|number|index|type|"
    r"polari[sz]ation|phase|groupe?|velocit(?:y|ies)|vitesses?|slowness|dispersion|curves?|picks|picked|observed|"
    r"measured|data|experimental|name|the|of|for|de|are|f[uo]ndamental|first|second|third|fourth|fifth|sixth|higher|"
    r"overtone|in k?(?:m|ft) s|\d\d?(?:st|nd|rd|th)?)(?: |$))+"
    r"(?:(?:(?<=wave )|(?<=waves )|(?<=curve )|(?<=curves )|(?<=picks )|(?<=velocity )|(?<=velocities )|"
    r"(?<=dispersion ))(?:at|for|from|along|near|by) .*)?"
)


def is_statement(words: str) -> bool:
    return bool(_STATEMENT.fullmatch(words))


def stated_kind(titles: str) -> Kind:
    """What those of the titles and comments say that are, as a whole, about the kind of curve."""
    statements = [clause for clause in clauses(titles) if len(clause) > 3 and is_statement(clause)]  # L1 may be a line
    return kind_in(
        ";".join(re.sub(r" (at|from|along|near|by|for(?! (the|love|rayleigh|mode))) .*", "", s) for s in statements)
    )


def kind_in(words: str) -> Kind:
    """What the lower-case `words` of a field say: "love mode 1", "group velocity", "first higher mode", "r0"."""
    words = re.sub(r"\b(?:v?love|[vc]l\b|(?<![^;])l(?= ?\d*(;|$)))", "love ", words)
    words = re.sub(r"\b(?:v?rayleigh|(?<![^;])r(?= ?\d*(;|$)))", "rayleigh ", words).replace(
        "fondamental", "fundamental"
    )
    for order, ordinal in enumerate(_ORDINALS):
        words = words.replace(ordinal, f"{order}th")

    def whole(pattern: str) -> set[int]:
        return set(map(int, re.findall(pattern, words)))

    modes = (
        whole(r"\b(0)th")
        | whole(r"(\d+)[a-z]{2} (?:\w+ )?(?:higher|overtone)")
        | whole(r"(?:higher mode|overtone) (\d+)\b")
    )
    numbers = (
        set()
        if "higher mode " in words
        else whole(r"\b(?:mode|rayleigh|love)(?: +(?:no|number|index|waves?))? *(\d\d?)\b")
    )
    # "The second mode" may be the first above the fundamental or the second, and "higher mode" may be any.
    vague = whole(r"(\d+)[a-z]{2} mode") or ({2} if re.search("higher|overtone", words) and not numbers else set())
    group = re.findall(r"\b(?:(group|groupe|gruppen\w*|grupp?o|vgr?|u)|phase)\b(?! \d)", words)
    return Kind(
        set(re.findall(r"\b(rayleigh|love)\b", words)),
        modes or vague | {n - 1 for n in vague},
        numbers,
        set(map(bool, group)),
    )
