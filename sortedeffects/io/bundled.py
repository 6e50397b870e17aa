"""Where the bundled example tables are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def bundled_path(name: str) -> Path:
    """The file ``data/<name>`` of a checkout, which a wheel carries inside the package."""
    shipped = _PACKAGE / "_data"
    return (shipped if shipped.is_dir() else _PACKAGE.parent / "data") / name
