"""Runs paper/ablation.py."""

from _forward import run

if __name__ == "__main__":
    run("paper.ablation")
