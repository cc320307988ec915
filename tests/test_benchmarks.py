"""The benchmark's own logic. Nothing here asserts a time."""

import dataclasses

import pytest

from benchmarks.__main__ import agree
from benchmarks.measure import measure


@pytest.mark.slow
def test_answers_are_checked_against_the_peer():
    ours, theirs = measure("small", "jboot"), measure("small", "scipy")
    assert agree(ours, theirs)
    [(low, high)] = theirs.answers
    for wrong in ([low, 2 * high], [float("nan"), high]):
        assert not agree(ours, dataclasses.replace(theirs, answers=[wrong]))
