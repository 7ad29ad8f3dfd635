"""The current saved format: every record, field and shape.

The first name in each ``Field`` is in users' files. To rename an attribute, change only
the second. A field that no estimate, standard error or interval depends on may be added
to a record's ``optional`` ones. Any other change is a new format, which needs a step in
``migrations``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ..core.caveats import Caveat
from ..core.factors import CodedFactor
from ..core.linearised import Label, Linearised
from ..core.operations import OPERATIONS
from ..core.recipes import FactorRecipe, InputVariable, PartRecipe, Recipes
from ..core.records import (
    FLOW_STEPS,
    Analysis,
    Coefficients,
    Cohort,
    Covariate,
    FirstStage,
    Fit,
    JointRecord,
    Landmark,
    Method,
    Observed,
    Proxies,
    Record,
    RecordOverTime,
    ReducedForm,
    Study,
    Units,
)
from ..core.trial import Trial
from ..inference.without_rows import KnownDf, RowlessEstimate
from .consistency import check_joint, check_over_time, check_record
from .functions import FunctionsOf, ListedFunctions, ListedOperation
from .kept import Aggregates
from .kinds import ArrayOf, Field, Kind, ListOf, MappingOf, NoneOr, RecordOf, Scalar
from .row_labels import decode_index, encode_index
from .values import SavedDocument, records_in

_TEXT = Scalar("text", (str,))
_FLAG = Scalar("true or false", (bool,))
_WHOLE = Scalar("a whole number", (int,))
_NUMBER = Scalar("a number", (int, float))
_CELL = Scalar("a number or text", (int, float, str))
_TEXTS = ListOf(_TEXT)
_BY_ROLE = MappingOf(_TEXTS, required=("Y", "A", "D", "W", "Z", "X0", "XT"))
_ALWAYS_FITTED = ("h1", "q1")
_TABLE_ROW = MappingOf(_CELL)


def _table(numbers: Sequence[str], texts: Sequence[str] = (), rows: tuple[str, ...] = ()) -> Kind:
    """Return a table with at least these columns and rows."""
    columns = dict.fromkeys(numbers, _NUMBER) | dict.fromkeys(texts, _TEXT)
    return MappingOf(MappingOf(_CELL, required=tuple(columns), special=columns), required=rows)


_ALLOCATION = _table(
    ["pvalue", "difference", "low_share", "high_share"], ["low_level", "high_level"]
)
_CHARACTERISTICS = _table(
    ["binary", *(f"{key}_{arm}" for key in ("n", "missing", "mean", "sd") for arm in (0, 1))],
    ["variable"],
)
_STRENGTH = _table(
    ["n", "correlation", "first_stage_f", "weakest_f", "first_stage_df", "weakest_df"]
)

# NumPy's letters for kinds of dtype.
_FLOATS = "f"
_BOOLEANS = "b"
_CODES = "iu"

CAVEAT = RecordOf(
    "Caveat",
    Caveat,
    [
        Field("code", "code", _TEXT),
        Field("analyst", "analyst", _TEXT),
        Field("reader", "reader", _TEXT),
    ],
)
LANDMARK = RecordOf(
    "Landmark",
    Landmark,
    [
        Field("time", "time", _TEXT),
        Field("window", "window", ListOf(_NUMBER, most=2)),
        Field("status", "status", _TEXT),
        Field("event_values", "event_values", _TEXTS),
        Field("censoring", "censoring", NoneOr(Scalar("a model", (str,), ("Kaplan-Meier", "Cox")))),
        Field("censoring_terms", "censoring_terms", _TEXTS),
        Field("earlier", "earlier", _table([], ["outcome", "time"])),
        Field("caveats", "caveats", ListOf(CAVEAT)),
        Field("leavers", "leavers", NoneOr(_TEXT)),
        Field("visits", "visits", ListOf(_NUMBER)),
        Field("source", "source", NoneOr(_TEXT)),
        Field("call", "call", NoneOr(_TEXT)),
    ],
    optional=[Field("censoring_factors", "censoring_factors", ListOf(_TEXTS))],
)
FACTOR = RecordOf(
    "Factor",
    CodedFactor,
    [
        Field("name", "name", _TEXT),
        Field("code", "code", _TEXT),
        Field("level", "level", NoneOr(_TEXT)),
        Field("number", "number", NoneOr(_WHOLE)),
        Field("is_contrast", "is_contrast", _FLAG),
    ],
)
STUDY = RecordOf(
    "Study",
    Study,
    [
        Field("terms", "terms", _BY_ROLE),
        Field("variables", "variables", _BY_ROLE),
        Field("labels", "labels", ListOf(_TEXT, fewest=2, most=2)),
        Field("a_d", "a_d", Scalar("0 or 1", (int,), choices=(0, 1))),
        Field("randomized", "randomized", _FLAG),
        Field("weights", "weights", NoneOr(_TEXT)),
        Field("groups", "groups", NoneOr(_TEXT)),
        Field("flow", "flow", MappingOf(MappingOf(_WHOLE), required=FLOW_STEPS)),
        Field("caveats", "caveats", ListOf(CAVEAT)),
        Field("strata", "strata", _TEXTS),
        Field("needs_proxies", "needs_proxies", _FLAG),
        Field("log_base", "log_base", NoneOr(_NUMBER)),
        Field("higher_is_better", "higher_is_better", NoneOr(_FLAG)),
        Field("filled_from", "filled_from", MappingOf(_TEXTS)),
        Field("formula", "formula", NoneOr(_TEXT)),
    ],
    optional=[
        Field("allocation", "allocation", _ALLOCATION),
        Field("auxiliary", "auxiliary", _TEXTS),
        Field("characteristics", "characteristics", _CHARACTERISTICS),
        Field("fingerprint", "fingerprint", _TEXT),
        Field("landmark", "landmark", LANDMARK),
        Field("provenance", "provenance", MappingOf(_TEXT, required=("model", "fit", "versions"))),
        Field("name_labels", "name_labels", MappingOf(_TEXT)),
        Field("level_labels", "level_labels", MappingOf(MappingOf(_TEXT))),
        Field("factors", "factors", MappingOf(ListOf(FACTOR, fewest=1))),
        Field("relearnt", "relearnt", _TEXTS),
    ],
)
METHOD = RecordOf(
    "Method",
    Method,
    [
        Field("backends", "backends", MappingOf(_TEXT, required=_ALWAYS_FITTED)),
        Field("linear", "linear", _TEXTS),
        Field("shrunken", "shrunken", _TEXTS),
        Field("proximal", "proximal", _FLAG),
        Field("n_folds", "n_folds", _WHOLE),
        Field("aggregate", "aggregate", Scalar("mean or median", (str,), ("mean", "median"))),
        Field("entropy", "entropy", _WHOLE),
        Field("needs_splitting", "needs_splitting", _TEXTS),
        Field("widens_interval", "widens_interval", _FLAG),
        Field("small_sample_terms", "small_sample_terms", _FLAG),
    ],
)
COVARIATE = RecordOf(
    "Covariate",
    Covariate,
    [
        Field("values", "values", ArrayOf(_FLOATS + _CODES, ("row",))),
        Field("levels", "levels", NoneOr(_TEXTS)),
    ],
)
_ROW_FIELDS = [
    Field("reference", "reference", ArrayOf(_BOOLEANS, ("row",))),
    Field("alive", "alive", ArrayOf(_BOOLEANS, ("row",))),
    Field("weights", "weights", ArrayOf(_FLOATS, ("row",))),
    Field("groups", "groups", NoneOr(ArrayOf(_CODES, ("row",)))),
]
UNITS = RecordOf(
    "Units",
    Units,
    [
        *_ROW_FIELDS,
        Field("covariates", "covariates", MappingOf(COVARIATE)),
        Field("outcome", "outcome", ArrayOf(_FLOATS, ("row",))),
    ],
)
FIRST_STAGE = RecordOf(
    "FirstStage",
    FirstStage,
    [
        Field("w", "w", _TEXTS),
        Field("z", "z", _TEXTS),
        Field("slopes", "slopes", ArrayOf(_FLOATS, ("W", "Z"))),
        Field("variances", "variances", ArrayOf(_FLOATS, ("W", "Z"))),
        Field("f", "f", ListOf(_NUMBER)),
        Field("df", "df", _WHOLE),
    ],
)
PROXIES = RecordOf(
    "Proxies",
    Proxies,
    [
        Field("strength", "strength", _STRENGTH),
        Field("correlations", "correlations", _table(["order"], ["W", "Z"])),
        Field("points", "points", ArrayOf(_FLOATS, ("point", 2))),
        Field("first_stages", "first_stages", MappingOf(FIRST_STAGE)),
        Field("transformed", "transformed", _TEXTS),
    ],
)
COEFFICIENTS = RecordOf(
    "Coefficients",
    Coefficients,
    [
        Field("columns", "columns", _TEXTS),
        Field("terms", "terms", _TEXTS),
        Field("values", "values", ArrayOf(_FLOATS, ("entry",))),
        Field("variances", "variances", ArrayOf(_FLOATS, ("entry",))),
        Field("explained", "explained", _NUMBER),
    ],
)
OPERATION = RecordOf(
    "Operation",
    ListedOperation,
    [
        Field("kind", "kind", Scalar("a kind of operation", (str,), ("column", *OPERATIONS))),
        Field("inputs", "inputs", ListOf(_WHOLE)),
        Field("numbers", "numbers", ListOf(ArrayOf(_FLOATS, (None,)))),
        Field("name", "name", _TEXT),
    ],
)
FUNCTIONS = RecordOf(
    "Functions",
    ListedFunctions,
    [
        Field("operations", "operations", ListOf(OPERATION)),
        Field("results", "results", MappingOf(_WHOLE)),
    ],
)
_VALUE = Scalar("a variable's value", (bool, int, float, str))
INPUT_VARIABLE = RecordOf(
    "InputVariable",
    InputVariable,
    [
        Field("typical", "typical", _VALUE),
        Field("shown", "shown", ListOf(_VALUE, fewest=1)),
        Field("is_discrete", "is_discrete", _FLAG),
        Field("made_from", "made_from", _TEXTS),
    ],
)
FACTOR_RECIPE = RecordOf(
    "FactorRecipe",
    FactorRecipe,
    [
        Field("label", "label", _TEXT),
        Field("code", "code", _TEXT),
        Field("variables", "variables", _TEXTS),
        Field("levels", "levels", NoneOr(_TEXTS)),
        Field("learnt_from", "learnt_from", ListOf(ArrayOf("fib", ("value",)))),
    ],
)
PART_RECIPE = RecordOf(
    "PartRecipe",
    PartRecipe,
    [
        Field("factor", "factor", _WHOLE),
        Field("column", "column", _WHOLE),
        Field("contrast", "contrast", NoneOr(MappingOf(_NUMBER))),
    ],
)
RECIPES = RecordOf(
    "Recipes",
    Recipes,
    [
        Field("variables", "variables", MappingOf(INPUT_VARIABLE)),
        Field("factors", "factors", ListOf(FACTOR_RECIPE)),
        Field("columns", "columns", MappingOf(ListOf(PART_RECIPE, fewest=1))),
    ],
)
REDUCED_FORM = RecordOf(
    "ReducedForm",
    ReducedForm,
    [
        Field("estimate", "estimate", ArrayOf(_FLOATS, ("moment", "response"))),
        Field("covariance", "covariance", ArrayOf(_FLOATS, ("entry", "entry"))),
    ],
)
_TESTED = ("statistic", "pvalue")
# Tables of other names, from later releases, are kept and not read.
_CHECKS = MappingOf(
    MappingOf(_TABLE_ROW),
    special={
        "specification": _table(_TESTED, ["term"]),
        "confounders": _table(["pvalue", "bias", "df", "n_terms"], ["term", "weight", "remedy"]),
        "unsupported": _table(["share", "of_other_arm"]),
        "imputed": _table(["left", "events", "survivors", "outcomes"]),
        "influential": _table(["change"], ["unusual"]),
        "adjustment": _table(["columns", "deviate", "removed"]),
        "balance": _table(["q1_before", "q1_after"]),
        "binary_proxies": _table(["share"]),
        "weak_directions": _table(["statistic", "df"]),
        "outcome_range": _table(["min", "max"], rows=("survivors",)),
        "weight_range": _table(["min", "max"], rows=("q0", "q1")),
    },
)
LABEL = RecordOf("Label", Label, [Field("kind", "kind", _TEXT), Field("of", "of", _TEXT)])
LINEARISED = RecordOf(
    "Linearised",
    Linearised,
    [
        Field("labels", "labels", ListOf(LABEL)),
        Field("values", "values", ArrayOf(_FLOATS, ("entry",))),
        Field("contributions", "contributions", ArrayOf(_FLOATS, ("row", "entry"))),
    ],
)
TRIAL = RecordOf(
    "Trial",
    Trial,
    [
        *(field for field in _ROW_FIELDS if field.attribute != "alive"),
        Field("strata", "strata", ArrayOf(_CODES, ("row",))),
        Field("cohort_rows", "cohort_rows", ArrayOf(_CODES, ("row of the cohort",))),
        Field("columns", "columns", ArrayOf(_FLOATS, ("row", "column"))),
        Field("penalties", "penalties", ArrayOf(_FLOATS, (2, "column"))),
        Field("factors", "factors", ArrayOf(_FLOATS, ("row",))),
    ],
    own_axes=("row",),
)
COHORT = RecordOf(
    "Cohort",
    Cohort,
    [
        *_ROW_FIELDS,
        Field("analysed", "analysed", ArrayOf(_BOOLEANS, ("row",))),
        Field("survival_effect", "survival_effect", NoneOr(LINEARISED)),
        Field("without_baseline", "n_without_baseline", _WHOLE),
        Field("survival", "survival", NoneOr(LINEARISED)),
        Field("trial", "trial", NoneOr(TRIAL)),
    ],
    own_axes=("row",),
)
FIT = RecordOf(
    "Fit",
    Fit,
    [
        Field("units", "units", UNITS),
        Field("scores", "scores", ArrayOf(_FLOATS, ("repeat", "row", 4))),
        Field("corrections", "corrections", NoneOr(ArrayOf(_FLOATS, ("repeat", "row", 4)))),
        Field("formulas", "identification_means", ArrayOf(_FLOATS, ("repeat", 3, 3))),
        Field("bridges", "bridges", MappingOf(ArrayOf(_FLOATS, ("row",)))),
        Field("bridge_fit", "bridge_fit", MappingOf(MappingOf(_NUMBER), required=_ALWAYS_FITTED)),
        Field("notes", "notes", ListOf(CAVEAT)),
        Field("proxies", "proxies", NoneOr(PROXIES)),
        Field("reduced_form", "reduced_form", NoneOr(REDUCED_FORM)),
        Field("curved_form", "curved_form", NoneOr(REDUCED_FORM)),
        Field("refits", "refits", NoneOr(ArrayOf(_FLOATS, ("resample", 4)))),
        Field("chosen_terms", "chosen_terms", NoneOr(MappingOf(_NUMBER))),
        Field(
            "formula_contributions",
            "identification_contributions",
            NoneOr(ArrayOf(_FLOATS, ("row", 3))),
        ),
        Field("checks", "checks", _CHECKS),
        Field("companions", "companions", LINEARISED),
        Field("benchmarks", "benchmarks", MappingOf(_NUMBER)),
        Field("routes", "routes", LINEARISED),
        Field("cohort", "cohort", COHORT),
        Field("weak_terms", "weak_terms", _TEXTS),
        Field("trial", "trial", NoneOr(TRIAL)),
        Field("prognosis", "prognosis", NoneOr(ArrayOf(_FLOATS, ("row",)))),
        Field("checked", "checked", _FLAG),
        Field("subgroup_growth", "subgroup_growth", NoneOr(_NUMBER)),
        Field("coefficients", "coefficients", MappingOf(COEFFICIENTS)),
        Field("functions", "functions", FunctionsOf(FUNCTIONS)),
        Field("recipes", "recipes", NoneOr(RECIPES)),
    ],
)
KNOWN_DF = RecordOf(
    "KnownDf",
    KnownDf,
    [
        Field("scales", "scales", ArrayOf(_FLOATS, ("entry",))),
        Field("contrasts", "contrasts", ArrayOf(_FLOATS, ("contrast", "entry"))),
        Field("df", "df", ArrayOf(_FLOATS, ("contrast",))),
    ],
)
ESTIMATE = RecordOf(
    "Estimate",
    RowlessEstimate,
    [
        Field("values", "values", ArrayOf(_FLOATS, ("entry",))),
        Field("covariance", "covariance", ArrayOf(_FLOATS, ("entry", "entry"))),
        Field("between", "between", ArrayOf(_FLOATS, ("entry", "entry"))),
        Field("imputations", "n_imputations", _WHOLE),
        Field("root", "contributions", ArrayOf(_FLOATS, ("line", "entry"))),
        Field("groups", "groups", NoneOr(ArrayOf(_CODES, ("line",)))),
        Field("small_sample_terms", "small_sample_terms", _FLAG),
        Field("weak", "weak", ListOf(_WHOLE)),
        Field("basis", "basis", ArrayOf(_FLOATS, ("entry", "entry"))),
        Field("known_df", "known_df", KNOWN_DF),
    ],
)
KEPT = NoneOr(MappingOf(Aggregates({Caveat: CAVEAT, RowlessEstimate: ESTIMATE})))
ANALYSIS = RecordOf(
    "Analysis",
    Analysis,
    [
        Field("study", "study", STUDY),
        Field("method", "method", METHOD),
        Field("fits", "fits", ListOf(FIT, fewest=1)),
        Field("unavailable", "unavailable", MappingOf(_TEXT)),
        Field("questions", "questions", MappingOf(_TEXT)),
        Field("kept", "kept", KEPT),
    ],
)
OBSERVED = RecordOf(
    "Observed",
    Observed,
    [
        Field("clock", "clock", _TEXT),
        Field("is_unit", "is_unit", _FLAG),
        Field("times", "times", ArrayOf(_FLOATS, ("visit",))),
        Field("counts", "counts", ArrayOf(_CODES, (2, "visit"))),
        Field("means", "means", ArrayOf(_FLOATS, (2, "visit"))),
        Field("sds", "sds", ArrayOf(_FLOATS, (2, "visit"))),
        Field("ends", "ends", ArrayOf(_FLOATS, ("row",))),
        Field("had_event", "had_event", ArrayOf(_BOOLEANS, ("row",))),
    ],
)
# The estimator's analysis, then the comparator's if there is one.
ANALYSES = ListOf(ANALYSIS, fewest=1, most=2)
RECORDS = {kind.saved_name: kind for kind in list(globals().values()) if isinstance(kind, RecordOf)}


def to_document(record: Record | RecordOverTime | JointRecord) -> SavedDocument:
    """Return what is saved of a record."""
    if isinstance(record, JointRecord):
        return {
            "names": encode_index(pd.Index(record.names, dtype=object, tupleize_cols=False)),
            "parts": tuple(map(to_document, record.parts)),
            "outcomes": record.outcomes,
            "caveats": ListOf(CAVEAT).write(record.caveats),
            "kept": KEPT.write(record.kept),
        }
    if isinstance(record, RecordOverTime):
        return {
            "labels": encode_index(record.labels),
            "times": record.times,
            "observed": OBSERVED.write(record.observed),
            "records": tuple(map(to_document, record.records)),
            "kept": KEPT.write(record.kept),
        }
    analyses = [each for each in (record.analysis, record.comparator) if each is not None]
    return {
        "index": encode_index(record.index),
        "others": None if record.others is None else encode_index(record.others),
        "analyses": ANALYSES.write(analyses),
    }


def from_document(document: SavedDocument) -> Record | RecordOverTime | JointRecord:
    """Check a document of the current format, and return its record."""
    if "parts" not in document:
        return _part(document)
    joint = JointRecord(
        names=tuple(decode_index(document["names"])),
        parts=tuple(map(_part, document["parts"])),
        outcomes=ListOf(_WHOLE).read(document["outcomes"], "outcomes", {}),
        caveats=ListOf(CAVEAT).read(document["caveats"], "caveats", {}),
        kept=KEPT.read(document["kept"], "kept", {}),
    )
    check_joint(joint)
    return joint


def _part(document: SavedDocument) -> Record | RecordOverTime:
    if "records" not in document:
        return _record(document)
    records = tuple(map(_record, document["records"]))
    over = RecordOverTime(
        labels=decode_index(document["labels"]),
        times=ArrayOf(_FLOATS, (len(records),)).read(document["times"], "times", {}),
        records=records,
        observed=OBSERVED.read(document["observed"], "observed", {"row": len(records[0].index)}),
        kept=KEPT.read(document["kept"], "kept", {}),
    )
    check_over_time(over)
    return over


def _record(document: SavedDocument) -> Record:
    index = decode_index(document["index"])
    analyses = ANALYSES.read(document["analyses"], "analyses", {"row": len(index)})
    others = None if document["others"] is None else decode_index(document["others"])
    record = replace(Record(index, *analyses), others=others)
    check_record(record)
    return record


def unknown_fields(document: SavedDocument) -> list[str]:
    """Name the optional fields that a later release wrote, and ``from_document`` passes over."""
    return sorted(
        {
            f"{saved.name}.{name}"
            for saved in records_in(document)
            if saved.name in RECORDS
            for name in saved.optional
            if all(name != field.saved_name for field in RECORDS[saved.name].optional)
        }
    )
