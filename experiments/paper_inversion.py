"""Runs paper/paper_inversion.py."""

from _forward import run

if __name__ == "__main__":
    run("paper.paper_inversion")
