"""Runs studies/many_layers.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.many_layers")
