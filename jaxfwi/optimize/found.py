"""What `minimize` returns. It has a file of its own, since SciPy's optimisers are slow to import."""

from scipy.optimize import OptimizeResult


class Found(OptimizeResult):
    def __repr__(self) -> str:
        """SciPy cannot print an entry that is an empty dict, as `notes` usually is."""
        return repr(OptimizeResult({name: value for name, value in self.items() if name != "notes" or value}))
