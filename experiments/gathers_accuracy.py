"""Runs studies/gathers_accuracy.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.gathers_accuracy")
