"""Runs paper/paper_functions.py."""

from _forward import run

if __name__ == "__main__":
    run("paper.paper_functions")
