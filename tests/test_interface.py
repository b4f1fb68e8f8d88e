"""What is public. `interface.txt` lists what has been released: it is added to at a release, and never cut."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from itertools import takewhile
from pathlib import Path
from typing import get_args

import pytest
import typer.main
from pydantic import BaseModel

import jaxfwi as fwi
from jaxfwi.cli.app import app
from jaxfwi.jobs import schema as job_schema
from jaxfwi.optimize.options import Options

ROOT = Path(__file__).parents[1]
MADE_BY_US = ("jaxfwi.Result(", "jaxfwi.Study(", "jaxfwi.Posterior(", "jaxfwi.Section(")


def arguments(function):
    """As in "(model, solver=, *, seed=, **options)", where "=" marks those that may be left out."""
    words = []
    for p in inspect.signature(function).parameters.values():
        if p.name == "self" or p.name.startswith("_"):
            continue
        if p.kind == p.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(f"**{p.name}" if p.kind == p.VAR_KEYWORD else p.name + ("" if p.default is p.empty else "="))
    return f"({', '.join(words)})"


def job_keys(table=job_schema.Spec, above=""):
    """Each key by its place in a job file, as in "survey.wavelet.ricker"."""
    for name, field in table.model_fields.items():
        yield above + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from job_keys(kind, f"{above}{name}.")


def interface():
    for module in (fwi, fwi.plots):
        for name in module.__all__:
            thing = getattr(module, name)
            name = f"{module.__name__}.{name}"
            yield name + (arguments(thing) if callable(thing) and not name.endswith(("Error", "Warning")) else "")
            for member in sorted({*dir(thing), *(f.name for f in fields(thing))}) if is_dataclass(thing) else ():
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    yield f"{name}.{member}{arguments(value) if callable(value) else ''}"
    for name, command in typer.main.get_command(app).commands.items():
        words = {"argument": [], "option": ["*"]}
        for p in command.params:
            words[p.param_type_name] += [word + ("" if p.required else "=") for word in p.opts]
        yield f"$ jaxfwi {name}({', '.join(words['argument'] + words['option'])})"
    yield from (f"job {key}" for key in job_keys())


def parsed(line):
    """A line's name, its arguments by position, and whether each argument is needed."""
    name, _, inside = line.removesuffix(")").partition("(")
    words = inside.split(", ") if inside else []
    by_position = [word.rstrip("=") for word in takewhile(lambda word: not word.startswith("*"), words)]
    return name, by_position, {word.rstrip("="): word[0] != "*" and word[-1] != "=" for word in words if word != "*"}


def breaks(released, current):
    """The released lines against which some program would no longer run."""
    now = {parsed(line)[0]: line for line in current}
    for line in released:
        name, by_position, needed = parsed(line)
        if name not in now or ("(" in line) != ("(" in now[name]):
            yield line
            continue
        _, by_position_now, needed_now = parsed(now[name])
        newly_needed = [word for word in needed_now if needed_now[word] and not needed.get(word)]
        if by_position_now[: len(by_position)] != by_position or needed.keys() - needed_now.keys() or newly_needed:
            yield line


def test_what_was_released_is_still_there():
    released = (ROOT / "tests" / "interface.txt").read_text().splitlines()
    # Users read a result and its like, and never build one, so only their members must stay.
    assert list(breaks([line for line in released if not line.startswith(MADE_BY_US)], interface())) == []


@pytest.mark.parametrize(
    ("current", "allowed"),
    [
        ("f(a, b=, *, c=, d=, **options)", True),
        ("f(a=, b=, e=, *, d=, g=, c=, **options)", True),
        ("f(a, b=, c=, *, d=, **options)", True),
        ("g(a, b=, *, c=, d=, **options)", False),
        ("f", False),
        ("f(b, a=, *, c=, d=, **options)", False),
        ("f(a, e=, b=, *, c=, d=, **options)", False),
        ("f(a, *, b=, c=, d=, **options)", False),
        ("f(a, b=, *, c=, **options)", False),
        ("f(a, b=, *, c=, d=)", False),
        ("f(a, b, *, c=, d=, **options)", False),
        ("f(a, b=, *, c=, d=, e, **options)", False),
    ],
)
def test_names_and_keywords_may_be_added_but_not_removed_or_reordered(current, allowed):
    released = ["f(a, b=, *, c=, d=, **options)"]
    assert list(breaks(released, [current, "new(x)"])) == ([] if allowed else released)


def test_arguments_are_listed_as_they_are_declared():
    assert arguments(lambda a, b=1, *, c, d=2, _e=3, **options: None) == "(a, b=, *, c, d=, **options)"


def test_the_manual_has_every_name_option_and_job_key():
    def words(*pages):
        text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages)
        return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text)))) | {"title"}

    assert {*fwi.__all__, *fwi.plots.__all__} <= words("reference/python.md")
    assert {field.name for field in fields(Options)} <= words("methods/optimisers.md")
    assert {key.rpartition(".")[2] for key in job_keys()} <= words("reference/jobs.md", "methods/optimisers.md")


def test_importing_sets_no_global_state():
    code = """
import os, jax, matplotlib, numpy
state = lambda: repr([dict(os.environ), jax.config.values, dict.items(matplotlib.rcParams), numpy.random.get_state()])
before = state()
from jaxfwi import *
assert state() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)
