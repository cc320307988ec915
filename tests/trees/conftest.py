import pytest

import jboot as jb


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return jb.trees.read_alignment(tmp_path / "file", **options)

    return read
