"""Where the profiles and message definitions are, installed or in a checkout."""

from pathlib import Path


def data_directory(name: str) -> Path:
    """Return the folder that holds the checkout's top-level `config` or `msg` files."""
    package = Path(__file__).parent
    installed = package / "share" / name
    return installed if installed.is_dir() else package.resolve().parent / name
