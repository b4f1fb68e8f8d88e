"""Derivative-free full waveform inversion of layered earth models.

The names in `__init__.pyi`, with those of `jaxfwi.plots`, are the public interface. Each is imported when it is first
used, so that importing the package is quick and changes nothing.
"""

import lazy_loader

from jaxfwi.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
