"""Hypotheses about effects whose names are numbers."""

import re

import numpy as np
import pytest

from proxcse import joint
from proxcse.data.formula.contrasts import as_read, parse_effects

from helpers import quick

TIMES = [["8", "16", "24"], ["8.0", "16.0", "24.0"]]


@pytest.mark.parametrize("names", TIMES)
@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("24 = 8", [[-1, 0, 1, 0]]),
        ("24", [[0, 0, 1, 0]]),
        ("24 = 8.5", [[0, 0, 1, 8.5]]),
        ("24=-80", [[0, 0, 1, -80]]),
        ("24 - 8 = 1.6e-8", [[-1, 0, 1, 1.6e-8]]),
        ("24 = 8 + .24", [[-1, 0, 1, 0.24]]),
        ("(8 + 16) / 2 = 3.", [[0.5, 0.5, 0, 3]]),
        ("24 - 16 = 16 - 8", [[1, -2, 1, 0]]),
        ("8 = 16, 24 = 0", [[1, -1, 0, 0], [0, 0, 1, 0]]),
        (["8 = 16", "24 = 0"], [[1, -1, 0, 0], [0, 0, 1, 0]]),
        ("cse[24] = -8", [[0, 0, 1, -8]]),
        ("cse[24] = -cse[8]", [[1, 0, 1, 0]]),
    ],
)
def test_any_number_can_be_written(names, text, rows):
    found = parse_effects(text, names)
    np.testing.assert_allclose(np.column_stack(found), rows)
    np.testing.assert_allclose(np.column_stack(parse_effects(as_read(*found, names), names)), rows)


@pytest.mark.parametrize(
    ("text", "spellings"),
    [
        ("24 = -8", "'cse[24] = -cse[8]' or 'cse[24] = -8'"),
        ("24 - 16 = 8", "or 'cse[24] - cse[16] = 8'"),
        ("24 - 8 = 8", "or 'cse[24] - cse[8] = 8'"),
        ("24 = 24", "'cse[24] = 24'"),
        ("24 = 8.0", "'cse[24] = cse[8]' or 'cse[24] = 8.0'"),
        ("8 * 24 = 1", "or '8 * cse[24] = 1'"),
    ],
)
def test_a_margin_that_may_be_a_time_is_refused(text, spellings):
    with pytest.raises(ValueError, match=f"ambiguous.*{re.escape(spellings)}"):
        parse_effects(text, TIMES[0])


def test_names_with_digits_in_them_are_whole():
    found = parse_effects("week 12 - 1 = 0.12", ["week 1", "week 12", "1"])
    np.testing.assert_allclose(np.column_stack(found), [[0, 1, -1, 0.12]])


def test_a_test_shows_how_it_was_read(data, clean):
    both = joint({8: clean, 24: quick(data.assign(Y=data["Y"] + data["X0_1"] * data["A"]))})
    for test in (both.t_test("24 = 8"), both.wald_test("24 = 8")):
        assert "cse[24] - cse[8] = 0" in str(test)
        assert test.pvalue == pytest.approx(both.t_test([-1, 1]).pvalue)
