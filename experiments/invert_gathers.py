"""Runs studies/invert_gathers.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.invert_gathers")
