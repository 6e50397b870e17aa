"""Output files, written whole or not at all."""

from __future__ import annotations

import os
import secrets
from pathlib import Path
from typing import TypeAlias

from sortedeffects.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Replace ``path`` with ``content`` in one step, so a failure leaves the old file as it was."""
    target = Path(path).expanduser()
    draft = target.parent / f".{secrets.token_hex(8)}.partial"
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error.strerror}.") from error
    finally:
        if draft.exists():
            draft.unlink()
