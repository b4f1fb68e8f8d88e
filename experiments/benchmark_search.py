"""Runs benchmarks/benchmark_search.py."""

from _forward import run

if __name__ == "__main__":
    run("benchmarks.benchmark_search")
