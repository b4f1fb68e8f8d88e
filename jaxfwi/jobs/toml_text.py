"""Writing the jobs of `jaxfwi init`.

In their templates a tab stands before a comment, which `job_text` then aligns. No value can hold a tab, since `quoted`
escapes it.
"""

import json
import re

from jaxfwi.jobs.schema import Keys

Pair = tuple[float, float]


def job_text(kind: str, names: list[str], *tables: str) -> str:
    """A whole job, whose title is taken from the `names` of its files. `kind` adds words to its first comment."""
    *folders, title = names[0].split("/")
    if "*" in title and folders:  # a pattern says little without its folder
        title = f"{folders[-1]}/{title}"
    title += f" and {len(names) - 1} more" if names[1:] else ""
    head = f"# A jaxfwi job{kind}. Units are m, s and kg. Paths are relative to this file.\ntitle = {quoted(title)}"
    text = "\n\n".join(re.sub("\n+", "\n", table.strip()) for table in (head, *tables))  # a line may be left empty
    return re.sub("(.*)\t", lambda line: f"{line[1]:<27}  # ", text) + "\n"


def assignments(keys: Keys, between: str = "\n") -> str:
    return between.join(f"{key} = {quoted(value)}" for key, value in keys.items())


def pair(ends: Pair, digits: int) -> str:
    return str([float(f"{end:.{digits}g}") for end in ends])


def quoted(value: object) -> str:
    """JSON's strings, numbers and lists are also TOML's."""
    return json.dumps(value, ensure_ascii=False)
