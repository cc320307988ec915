import pytest

import jboot as jb


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.jboot"


@pytest.fixture
def reloaded(path):
    def through_file(result, **options):
        jb.save(path, result, **options)
        return jb.load(path)

    return through_file
