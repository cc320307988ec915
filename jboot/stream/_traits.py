"""What can be concluded from a run whose data were never in memory together."""

from jboot.schemes._traits import Traits


def traits_without_data(title: str, kept: str) -> Traits:
    """`kept` says what is left of the data."""
    return Traits(
        title,
        "percentile",
        ("normal", "basic", "percentile", "bc", "symmetric"),
        f"it needs the influence of each row, but {kept}",
        rows=None,
        nests=False,
        why_no_data=kept,
        omits_units=False,
    )
