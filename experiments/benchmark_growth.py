"""Runs benchmarks/benchmark_growth.py."""

from _forward import run

if __name__ == "__main__":
    run("benchmarks.benchmark_growth")
