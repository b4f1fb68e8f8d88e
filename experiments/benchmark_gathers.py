"""Runs benchmarks/benchmark_gathers.py."""

from _forward import run

if __name__ == "__main__":
    run("benchmarks.benchmark_gathers")
