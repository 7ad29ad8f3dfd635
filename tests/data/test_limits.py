"""A formula that is too large is refused before its memory is spent."""

import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest

from proxcse.data.formula import expand
from proxcse.data.formula.operators import factor_codes

from helpers import model

NAMES = [f"v{j}" for j in range(450)]


@pytest.fixture
def wide(data):
    noise = np.random.default_rng(0).standard_normal((len(data), len(NAMES)))
    return data.join(pd.DataFrame(noise, columns=NAMES)).assign(g=data.index % 3)


@pytest.mark.parametrize(
    ("term", "named"),
    [
        (f"({' + '.join(NAMES[:30])})**3", r"too many terms: \(v0 \+ v1"),
        (f"({' + '.join(NAMES[:40])})**40", r"too many terms: \(v0 \+ v1"),
        ("*".join(NAMES[:25]), r"v0\*v1"),
        ("*".join(NAMES[:10]), r"v0\*v1"),
        ("cr(v0, df=20000)", r"cr\(v0, df=20000\)"),
        ("center(bs(v0, many))", r"center\(bs\(v0, many\)\)"),
        ("te(cr(v0, df=300), cc(v1, knots=np.linspace(-1, 1, 300)))", r"te\(cr"),
        ("patsy.bs(v0, **{'df': many})", r"patsy\.bs\(v0"),
        (":".join(f"I({name} > 0)" for name in NAMES[:14]), r"I\(v0 > 0\):I"),
        ("C(g, levels=range(400)):I(v0 > 0)", r"C\(g, levels"),
        ("C(g, levels=range(30000))", r"C\(g, levels"),
        ("pd.Categorical(g, categories=range(30000))", r"pd.Categorical"),
    ],
    ids=lambda text: text[:20],
)
def test_a_huge_term_is_named_before_it_is_built(wide, term, named):
    namespace = {"many": 20_000, "pd": pd, "patsy": patsy}
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=named):
            model(wide, f"Y ~ A | W | Z | {term}", eval_env=namespace)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "block",
    [
        "a + {0} - v3 - a + v3 + {0}",
        "a - {0} + b*c + -1",
        "a:({0}) + b:{0}:c - v49:c",
        "({0})/a + I({0}) + np.log(b + 1) + {0}",
    ],
)
def test_regrouping_a_long_sum_changes_no_term(block):
    block = block.format(" + ".join(NAMES[:110]))
    terms = patsy.ModelDesc.from_formula(block).rhs_termlist
    found = [":".join(term) for term in factor_codes(block, [])]
    assert found == [term.name() for term in terms if term.factors]


@pytest.mark.parametrize("form", ["{}", "({})"])
def test_a_long_sum_needs_no_deep_recursion(form):
    names = [f"v{j}" for j in range(500)]
    assert factor_codes(form.format(" + ".join(names)), []) == [[name] for name in names]


@pytest.mark.parametrize(
    ("terms", "n_columns"),
    [
        ("cr(v0 + 2000, 4, None, 1990, 2010)", 3),
        ("bs(v0, *[4])", 4),
        ("np.hstack([bs(v0, df=23), bs(v1, df=23)])", 46),
        ("((v0 + v1 + v2 + v3 + v4)**2)**5", 31),
        (f"({' + '.join(NAMES[:70])} - ({' + '.join(NAMES[:65])}))**2", 15),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_small_design_is_not_taken_for_a_large_one(wide, terms, n_columns):
    assert len(model(wide, f"Y ~ A | W | Z | {terms}")._data.sample.names["X0"]) == n_columns


@pytest.mark.parametrize("terms", ["C(g):I(v0 > 0)", "C(g)*v1*I(v0 > 0)", "C(g):bs(v1, df=4) + v2"])
def test_the_columns_are_counted_as_patsy_makes_them(wide, terms, monkeypatch):
    counted = []
    monkeypatch.setattr(
        expand, "check_size", lambda widths, _: counted.append(sum(widths.values()))
    )
    model(wide, f"Y ~ A | W | Z | {terms}")
    assert counted[-1] - 2 == patsy.dmatrix(terms, wide).shape[1] - 1
