"""Runs studies/error_bars.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.error_bars")
