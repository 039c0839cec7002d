import pytest


@pytest.fixture
def table(tmp_path):
    """Save text or bytes as a file and read it as a table."""
    from cgp.tables import read_table  # At the top it would load before typeguard can instrument it.

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read
