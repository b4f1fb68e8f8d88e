"""Runs benchmarks/benchmark_commands.py."""

from _forward import run

if __name__ == "__main__":
    run("benchmarks.benchmark_commands")
