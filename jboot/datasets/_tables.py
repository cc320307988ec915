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


def growth() -> dict[str, np.ndarray]:
    """10 points `x`, `y` that follow y = exp(b0 + b1 x).

    Source: Maroš and Budíková, "Význam váhové funkce v linearizovatelných regresních modelech".
    """
    x = [2.5, 2.8, 5.4, 6.5, 9.2, 9.5, 11, 13.3, 14.6, 16.4]
    y = [3.03, 6.213, 13.91, 19.305, 27.037, 27.381, 49.845, 55.069, 55.453, 75.943]
    return {"x": np.array(x), "y": np.array(y)}


def decay() -> dict[str, np.ndarray]:
    """15 points `x`, `y` that follow y = 1 / (b0 + b1 x^2). The source is that of `growth`."""
    x = [0, 0.5, 0.7, 1, 1.3, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6]
    y = [51.3, 31.74, 23, 15.99, 8, 4.81, 4.25, 2.19, 0.25, 2.23, 0.2, 1.19, 0.18, 0.31, 0.25]
    return {"x": np.array(x), "y": np.array(y)}
