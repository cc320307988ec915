"""A small table made by arithmetic, so that R can make the same one."""

import numpy as np

ROW = np.arange(60)
TABLE = {
    "x": 1 + ROW * 7 % 23 / 5,
    "z": np.sin(ROW),
    "k": (ROW % 4 + 1).astype(np.int8),
    "g": np.array(["p", "q", "r"])[ROW // 2 % 3],
    "plot.id": ROW // 6,
    "my dose": 2 + np.cos(3 * ROW),
    "class": np.array(["hi", "lo"])[(ROW % 5 < 2) * 1],
}
TABLE["yield"] = 9 + TABLE["x"] * (1 + np.cos(ROW // 6) / 2) + 2 * np.sin(5 * (ROW // 6)) + np.sin(ROW**2)
