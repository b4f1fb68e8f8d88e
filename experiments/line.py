"""Runs studies/line.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.line")
