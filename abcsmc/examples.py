"""Where the bundled configs/ and data/ are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def bundled_folder() -> Path:
    """Inside the package once it is installed, and beside it in a checkout."""
    return _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
