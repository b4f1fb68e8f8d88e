"""Runs studies/swarm_vs_gradient.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.swarm_vs_gradient")
