"""The errors that are shown to users as one message, with no traceback."""

import importlib
from types import ModuleType


class InputError(Exception):
    """A file, message or setting cannot be used. The text names the cause and the remedy."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this feature needs the Python package '{module.split('.')[0]}': "
            f'run pip install ".[{extra}]" in the gnss_ins_ukf source folder'
        ) from error
