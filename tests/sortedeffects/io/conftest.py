import warnings

import pytest

from sortedeffects.io.reader import read_table


@pytest.fixture
def read(tmp_path):
    """``read_table`` on text or bytes. Its warnings are left in ``read.notes``."""

    def reader(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = read_table(path, **options)
        reader.notes = "\n".join(str(warning.message) for warning in caught)
        return frame

    return reader
