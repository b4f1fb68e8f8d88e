"""The version of the package, on its own so that any module can read it."""

__version__ = "0.4.0.dev0"
