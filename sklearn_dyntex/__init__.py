"""scikit-learn estimators for dynamic textures: video of fire, water, smoke, foliage or traffic."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_MODULES = "compression datasets editing io metrics persistence pipeline plotting preprocessing"
# The estimators that these export are offered here too.
_ESTIMATORS = "models recognition"

if TYPE_CHECKING:
    from sklearn_dyntex.models import *  # noqa: F403
    from sklearn_dyntex.recognition import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """Import at first use, so that the command can answer before scikit-learn has loaded."""
        if name in f"{_MODULES} {_ESTIMATORS}".split():
            return importlib.import_module(f"{__name__}.{name}")
        packages = map(__getattr__, _ESTIMATORS.split())
        if name == "__all__":
            return [n for package in packages for n in package.__all__] + _MODULES.split()
        for package in packages if name[:1].isupper() else ():
            if name in package.__all__:
                return getattr(package, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*globals(), *__getattr__("__all__")]
