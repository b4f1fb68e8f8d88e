"""Runs studies/random_problems.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.random_problems")
