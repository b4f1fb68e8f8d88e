"""Runs studies/bbob.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.bbob")
