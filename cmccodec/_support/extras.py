"""Lazy loading of optional libraries, and of the package's own heavy modules."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

from cmccodec._support.errors import MissingExtraError

# Installing these under the name of their module fails, or brings a stranger's package.
_DISTRIBUTIONS = {
    "paho": "paho-mqtt",
    "pywt": "PyWavelets",
    "serial": "pyserial",
    "sklearn": "scikit-learn",
}


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra of the package brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        missing = (error.name or module).partition(".")[0]
        raise MissingExtraError(
            f"this needs {_DISTRIBUTIONS.get(missing, missing)}, which is not installed. "
            f'In your clone of cmccodec, run: pip install ".[{extra}]"'
        ) from error


def lazy_names(
    package: str, modules: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, which import each name's module on first use."""
    namespace = vars(importlib.import_module(package))

    def get(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        namespace[name] = getattr(importlib.import_module(f"{package}.{modules[name]}"), name)
        return namespace[name]

    return get, lambda: list(namespace["__all__"])
