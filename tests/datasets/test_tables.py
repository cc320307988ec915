import numpy as np
import pytest

import jboot as jb


@pytest.mark.parametrize("name", ["gravity", "survival"])
def test_tables_equal_those_of_r_boot(name, reference):
    ours, theirs = getattr(jb.datasets, name)(), reference.table(name)
    np.testing.assert_array_equal(list(ours.values()), list(theirs.values()))
