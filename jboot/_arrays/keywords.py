"""Keywords that users bring from other libraries, and what to write in their place."""

import difflib
import functools
from collections.abc import Callable, Collection
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_SEED = {"key": "pass key=0, or any int or JAX key"}
_LEVEL = {"level": "pass level=0.95", "scheme": "ask the result for it, as in r.interval(level=0.9)"}
_COUNT = {"n_resamples": "pass n_resamples=..."}
_CLUSTERS = {
    "scheme": "pass scheme=jb.schemes.IID(clusters=...)",
    "clusters": "pass clusters=...",
    "trim": "for clusters, a fit has robust_standard_error(clusters=...)",
}
_STRATA = {"scheme": "pass scheme=jb.schemes.IID(strata=...)", "strata": "pass strata=..."}
_FORMULA = {"X": "pass the formula and then the frame, without their names"}
_NEW_POINTS = {"x": "pass the new points without a name"}
_INSTEAD: dict[str, dict[str, str]] = {
    **dict.fromkeys(("seed", "rng", "random_state"), _SEED),
    **dict.fromkeys(("confidence_level", "confidence", "conf", "conf_level", "ci", "size"), _LEVEL),
    **dict.fromkeys(("B", "R", "reps", "nsim", "n_boot", "n_bootstrap", "n_permutations"), _COUNT),
    **dict.fromkeys(("clusters", "cluster", "groups"), _CLUSTERS),
    **dict.fromkeys(("strata", "stratify"), _STRATA),
    "level": _LEVEL,
    "alpha": {"level": "pass level=1 - alpha", "scheme": _LEVEL["scheme"]},
    "weights": {"scheme": "pass scheme=jb.schemes.IID(weights=...)"},
    "method": {"scheme": "ask the result for it, as in r.interval('percentile')"},
    "paired": {"statistic": "a tuple (a, b) is paired, and jb.Independent(a, b) is not"},
    **dict.fromkeys(("data", "formula"), _FORMULA),
    **dict.fromkeys(("newdata", "exog"), _NEW_POINTS),
    "subset": {"X": "select the rows first, as in frame[mask]"},
    "REML": {"reml": "pass reml=..."},
    "p0": {"start": "pass start=..."},
    "sigma": {"weights": "pass weights=1 / sigma**2"},
    "fixed": {"bounds": "fix a parameter by giving it equal bounds"},
    "model": {"distance": "pass distance=..."},
    "format": {"path": "the file's content tells its format, so leave it out"},
    "batch": {"batch_size": "pass batch_size=..."},
    "axis": {"statistic": "rows lie along the first axis, so move yours there, or use jboot.scipy"},
    "vectorized": {"statistic": "the statistic gets one resample at a time, so leave it out"},
}
"""For each foreign keyword: an argument that the function may have, and the advice if it does."""


def unknown_keyword(function: str, keyword: str, known: Collection[str]) -> TypeError:
    advice = [text for argument, text in _INSTEAD.get(keyword, {}).items() if argument in known]
    advice += [f"did you mean {name!r}?" for name in difflib.get_close_matches(keyword, list(known), 1, 0.75)]
    advice.append(f"its arguments are {', '.join(known)}")
    return TypeError(f"{function}() got an unexpected keyword argument {keyword!r}; {advice[0]}")


def explains_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make the error for an unknown keyword say what to write instead."""
    code = function.__code__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    known = dict.fromkeys(name for name in names if name != "self")

    @functools.wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for keyword in keywords:
            if keyword not in known:
                raise unknown_keyword(function.__name__, keyword, known)
        return function(*arguments, **keywords)

    return checked
