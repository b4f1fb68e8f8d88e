"""Keeps the commands of the scripts that were released in this folder. A new script needs no such name."""

import runpy
import sys
from pathlib import Path


def run(module: str) -> None:
    """As `python -m experiments.<module>` does in the checkout."""
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    runpy.run_module(f"experiments.{module}", run_name="__main__", alter_sys=True)
