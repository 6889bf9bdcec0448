import pytest

from shrinkzoo.models.datasets import read_table


@pytest.fixture
def read(tmp_path):
    """Write a file, and read it with `read_table`."""

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read
