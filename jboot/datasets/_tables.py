"""The tables themselves."""

import numpy as np

_GRAVITY_SERIES = (
    (76, 82, 83, 54, 35, 46, 87, 68),
    (87, 95, 98, 100, 109, 109, 100, 81, 75, 68, 67),
    (105, 83, 76, 75, 51, 76, 93, 75, 62),
    (95, 90, 76, 76, 87, 79, 77, 71),
    (76, 76, 78, 79, 72, 68, 75, 78),
    (78, 78, 78, 86, 87, 81, 73, 67, 75, 82, 83),
    (82, 79, 81, 79, 77, 79, 79, 78, 79, 82, 76, 73, 64),
    (84, 86, 85, 82, 77, 76, 77, 80, 83, 81, 78, 78, 78),
)


def gravity() -> dict[str, np.ndarray]:
    """81 measurements `g` of the acceleration of gravity, in eight `series` of rising precision.

    They were made at the US National Bureau of Standards in 1934 and 1935, and are deviations from
    980 cm/s^2 in units of 0.001 cm/s^2. Source: Cressie (1982), JASA 77:754.
    """
    sizes = [len(series) for series in _GRAVITY_SERIES]
    return {"g": np.concatenate(_GRAVITY_SERIES).astype(float), "series": np.repeat(np.arange(1, 9), sizes)}


def survival() -> dict[str, np.ndarray]:
    """The `percent` that survived each of 14 radiation `dose`s. Source: Efron (1988), SIAM Review 30:421."""
    dose = [117.5, 117.5, 235, 235, 470, 470, 470, 705, 705, 940, 940, 940, 1410, 1410]
    percent = [44, 55, 16, 13, 4, 1.96, 6.12, 0.5, 0.32, 0.11, 0.015, 0.019, 0.7, 0.006]
    return {"dose": np.array(dose), "percent": np.array(percent)}
