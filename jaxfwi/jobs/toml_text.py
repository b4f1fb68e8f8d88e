"""Pieces of the jobs that `jaxfwi init` writes."""

import json

Pair = tuple[float, float]


def title_of(names: list[str]) -> str:
    *folders, name = names[0].split("/")
    if "*" in name and folders:  # a pattern says little without its folder
        name = f"{folders[-1]}/{name}"
    return name + (f" and {len(names) - 1} more" if names[1:] else "")


def pair(ends: Pair, digits: int) -> str:
    return str([float(f"{end:.{digits}g}") for end in ends])


def commented(setting: str, comment: str) -> str:
    return f"{setting:<27}  # {comment}"


def quoted(value: object) -> str:
    """JSON's strings, numbers and lists are also TOML's."""
    return json.dumps(value, ensure_ascii=False)
