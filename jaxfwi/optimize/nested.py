"""Running one optimiser inside another, whose unknowns may differ."""

from collections.abc import Callable

import numpy as np

from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.protocol import Ask, Asking


def nested(run: Run, translate: Callable[[Ask], Ask]) -> Asking[None]:
    """Take an inner run to its end. Each of its requests goes to the outer run's driver, as `translate` puts it."""
    run.advance()
    while run.stop is None:
        run.tell(np.array((yield translate(run.ask)), float), 0.0)
