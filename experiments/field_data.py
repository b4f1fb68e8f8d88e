"""Runs studies/field_data.py."""

from _forward import run

if __name__ == "__main__":
    run("studies.field_data")
