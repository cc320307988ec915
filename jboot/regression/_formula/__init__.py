"""R's formulas, for linear and mixed models.

`syntax` parses the text, `terms` expands it, and `variables` turns each part of a term into Python code.
`evaluation` runs that code with R's `operators`, `functions` and `factors`, and `matrix` makes the columns,
of which `aliasing` may drop some. `frame` takes a formula and the caller's data through these steps.
"""

from jboot.regression._formula.factors import Categories, as_categories
from jboot.regression._formula.frame import FixedPart, ModelFrame, NewRows

__all__ = ["Categories", "FixedPart", "ModelFrame", "NewRows", "as_categories"]
