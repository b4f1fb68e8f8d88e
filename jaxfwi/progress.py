"""Progress bars."""

import sys
import warnings
from typing import Any


def progress_bar(shown: bool | None, **options: Any) -> Any:
    """A tqdm bar on standard error, or a widget in a notebook. With None, only for a terminal or notebook."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm warns and then draws a good text bar
        from tqdm.auto import tqdm

    if shown is None and "ipykernel" in sys.modules:
        shown = True
    return tqdm(disable=None if shown is None else not shown, leave=False, **options)
