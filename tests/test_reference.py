"""Reference values, each obtained by the independent method that its `by` field names.

A case has a Python expression, and either a value with its tolerance or the text of the ValueError that it must raise.
With `may_warn`, a miss is allowed if a warning says so and the reported error covers it.
"""

import cmath
import json
import re
import warnings
from pathlib import Path

import mpmath
import numpy as np
import pytest
import scipy.special
import scipy.stats

import lstinv
from lstinv import arrivals, laws, models, sla

NAMES = {"lstinv": lstinv, "np": np, "scipy": scipy, "mpmath": mpmath, "cmath": cmath}
NAMES |= {"models": models, "laws": laws, "arrivals": arrivals, "sla": sla}
SETS = {
    path.stem: [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    for path in sorted((Path(__file__).parent / "reference").glob("*.jsonl"))
}


def is_right(case):
    """True if the case is met in silence, False if it is honestly flagged. Anything else fails the test."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lstinv.AccuracyWarning)
        result = eval(case["expr"], dict(NAMES))
    miss = abs(float(getattr(result, "value", result)) - case["value"])
    if caught:
        assert case.get("may_warn"), caught[0].message
        assert miss <= result.error < np.inf
    else:
        assert miss <= case["atol"] + case["rtol"] * abs(case["value"]), case["expr"]
    return not caught


@pytest.mark.parametrize(
    "case", [pytest.param(case, id=f"{name}-{i + 1}") for name in SETS for i, case in enumerate(SETS[name])]
)
def test_reference_case(case):
    if "raises" in case:
        with pytest.raises(ValueError, match="(?i)" + re.escape(case["raises"])):
            eval(case["expr"], dict(NAMES))
    else:
        is_right(case)


def test_few_transform_pairs_are_flagged():
    assert np.mean([is_right(case) for case in SETS["pairs"]]) >= 0.96
