"""What a fit leaves behind: plain, frozen values that can be pickled and saved.

Results derive every number from these records. ``storage.schema`` says how each field
is saved, so a new field needs an entry there, and a migration unless it is optional.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal

from .arrays import BoolArray, FloatArray, IntArray
from .caveats import Caveat, arm_of, named
from .factors import CodedFactor, FactorsByName
from .linearised import Label, Linearised
from .operations import Operation
from .recipes import Recipes
from .removed import Removed
from .trial import Trial

if TYPE_CHECKING:
    from pandas import Index

PARAMETERS = ("cse", "psi_1", "psi_0", "survival")

FLOW_STEPS = (
    "entered",
    "left out",
    "censored",
    "had event",
    "survived",
    "dropped",
    "imputed",
    "analysed",
)

# A small table as plain values: {row label: {column label: value}}.
SmallTable = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Landmark:
    """How a study's tables became a row per patient.

    ``time`` is in words, such as "day 168", and the ``window`` has its first and last time, unless
    it has no width. ``censoring`` names the model of the weights, if there are any, and
    ``censoring_factors`` has the factors of each of its terms. ``earlier`` has the ``outcome`` and
    the ``time`` of each column of earlier values; the baseline's time is empty. The ``caveats`` are
    the warnings about the tables, without the patients' names.

    Only a fit from ``from_visits`` has what is assumed of the ``leavers``, or the column that says
    so, and the times of the ``visits`` that their imputation used. Fits of one ``source`` and seed
    share their imputations. Only one from ``landmark`` has the options of that ``call``, as code.
    """

    time: str
    window: tuple[float, ...]
    status: str
    event_values: tuple[str, ...]
    censoring: Literal["Kaplan-Meier", "Cox"] | None
    censoring_terms: tuple[str, ...]
    earlier: SmallTable
    caveats: tuple[Caveat, ...]
    leavers: str | None = None
    visits: tuple[float, ...] = ()
    source: str | None = None
    call: str | None = None
    censoring_factors: tuple[tuple[str, ...], ...] | None = None

    @property
    def censoring_names(self) -> list[str]:
        """The terms of the censoring model, marked for relabelling."""
        products = self.censoring_factors or [(term,) for term in self.censoring_terms]
        return [" by ".join(map(named, factors)) for factors in products]


@dataclass(frozen=True)
class Study:
    """The model in words. ``terms`` and ``variables`` are keyed by role.

    A trial that loses nobody, to the event or otherwise, has no hidden cause to remove. Unless it
    has time-varying covariates, it is the one study that does not have ``needs_proxies``.

    ``log_base`` is exp(1 / k) if the formula's outcome is k times a natural logarithm.
    A part of the formula that fills gaps is a variable, ``filled_from`` some of the data's columns.

    In a trial, ``allocation`` says how well each baseline variable predicts the arm, and
    whether the arms were weighted by it. All imputations share it. ``auxiliary`` names what only
    the imputation used, and ``flow`` counts the data's rows by step and arm. ``caveats`` are
    the notes on the data. ``landmark`` describes the call that made the data, if one did,
    and ``provenance`` has the options and versions that made the fit. ``name_labels`` and
    ``level_labels``, which is by variable, come from ``relabel``. A report sets ``units`` if they
    are not patients.

    ``characteristics`` describes each arm as it was recorded, and the ``fingerprint`` is a digest
    of the values that were analysed. ``factors`` describes each term or column that is a product,
    or only a part of its factor. Each imputation has its own knots or centre for the columns that
    are ``relearnt``.
    """

    terms: Mapping[str, tuple[str, ...]]
    variables: Mapping[str, tuple[str, ...]]
    labels: tuple[str, str]
    a_d: int
    randomized: bool
    weights: str | None
    groups: str | None
    flow: SmallTable
    strata: tuple[str, ...] = ()
    needs_proxies: bool = True
    log_base: float | None = None
    higher_is_better: bool | None = None
    filled_from: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    formula: str | None = None
    allocation: SmallTable | None = None
    auxiliary: tuple[str, ...] | None = None
    characteristics: SmallTable | None = None
    fingerprint: str | None = None
    caveats: tuple[Caveat, ...] = ()
    landmark: Landmark | None = None
    provenance: Mapping[str, str] | None = None
    name_labels: Mapping[str, str] | None = None
    level_labels: SmallTable | None = None
    units: str | None = None
    factors: FactorsByName | None = None
    relearnt: tuple[str, ...] | None = None

    @property
    def outcome(self) -> str:
        """The outcome's term."""
        return self.terms["Y"][0]

    @property
    def is_pooled(self) -> bool:
        """Whether ``pool`` combined fits of the analyst's own imputations."""
        return "pooled" in (self.provenance or {})

    def factors_of(self, name: str) -> tuple[CodedFactor, ...]:
        """Return what a term or a column is made of."""
        return (self.factors or {}).get(name, (CodedFactor(name, name),))

    def with_caveats(self, more: Iterable[Caveat]) -> Study:
        """Return the study with further notes, each of which it has once."""
        return replace(self, caveats=tuple(dict.fromkeys([*self.caveats, *more])))

    def arm_name(self, arm: int) -> str:
        """Return an arm as the user knows it, such as ``A = 1``, marked for relabelling."""
        return arm_of(self.terms["A"][0], self.labels[arm])

    @property
    def outcome_name(self) -> str:
        """The outcome's term, marked for relabelling."""
        return named(self.outcome)


@dataclass(frozen=True)
class Method:
    """How the bridges were fitted. ``linear`` names those with a parametric form.

    Of those, the ``shrunken`` leave some of their moments unmet, as penalised ones do.
    ``needs_splitting`` names the backends whose standard errors hold only under cross-fitting.
    ``widens_interval`` says whether the interval and p-value of cse allow for weak proxies.
    Without ``small_sample_terms``, clusters and imputations count as if there were many.
    """

    backends: Mapping[str, str]
    linear: tuple[str, ...]
    proximal: bool
    n_folds: int
    aggregate: str
    entropy: int
    needs_splitting: tuple[str, ...] = ()
    widens_interval: bool = False
    small_sample_terms: bool = True
    shrunken: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Covariate:
    """A baseline variable: numbers, or codes into ``levels``."""

    values: FloatArray | IntArray
    levels: tuple[str, ...] | None


@dataclass(frozen=True, eq=False)
class Units:
    """The analysed rows."""

    reference: BoolArray
    alive: BoolArray
    weights: FloatArray
    groups: IntArray | None
    covariates: Mapping[str, Covariate]
    # Zero for the dead, and NaN where it is unknown.
    outcome: FloatArray


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The regression of each column of ``w`` on those of ``z``, given the covariates.

    The ``slopes`` and their ``variances`` are (W, Z). Each W has an ``f``, on ``df`` columns.
    """

    w: tuple[str, ...]
    z: tuple[str, ...]
    slopes: FloatArray
    variances: FloatArray
    f: tuple[float, ...]
    df: int


@dataclass(frozen=True, eq=False)
class Proxies:
    """How W and Z relate. ``points`` is a sample of their adjusted values.

    ``first_stages`` are by the row set of an outcome bridge. In those, as in the bridges, the
    ``transformed`` columns have their outliers pulled in or are normal scores.
    """

    strength: SmallTable
    correlations: SmallTable
    points: FloatArray
    first_stages: Mapping[str, FirstStage] = field(default_factory=dict)
    transformed: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A bridge's projection on a constant, the formula's ``columns`` and its chosen ``terms``.

    That accounts for the share ``explained`` of its variance. Whatever is not known is NaN.
    """

    columns: tuple[str, ...]
    terms: tuple[str, ...]
    values: FloatArray
    variances: FloatArray
    explained: float


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """Regressions of Y and W from which the weak-proxy set is built."""

    estimate: FloatArray
    covariance: FloatArray


# The kinds of companion: a column of Z, the flag of an arm's imputed outcomes, and the shift of a
# column of W in the treated arm.
PROXY_COLUMN, IMPUTED_IN_ARM, W_SHIFT = "proxy", "missing", "outcome proxy"
# The kinds of route that use one variable of Z, all but one, or one variable of W.
Z_ALONE, Z_LEFT_OUT, W_ALONE = "Z alone", "Z left out", "W alone"
# The kinds of route that refit an identification formula with logistic weights, by that formula.
LOGISTIC = {"hybrid": "logistic hybrid", "treatment": "logistic treatment"}


def missing_companion(arm: int) -> Label:
    """Return the label of the companion that flags an arm's imputed outcomes."""
    return Label(IMPUTED_IN_ARM, str(arm))


@dataclass(frozen=True, eq=False)
class Cohort:
    """Every row whose arm and event are known, of which some were ``analysed``.

    ``survival_effect`` is adjusted by the proxies, and has a contribution from each of these
    rows. It is None where it is not fitted: in a trial, and for the comparator. Others of
    their arm and event stand in it for the ``n_without_baseline`` rows that lack a baseline value.

    If some rows were not analysed, ``survival`` is that under the reference arm among them all, and
    is reported in place of the analysed rows' own. So it is if another outcome's ``trial`` gives
    the weights for survival and for the effect on it.
    """

    reference: BoolArray
    alive: BoolArray
    weights: FloatArray
    groups: IntArray | None
    analysed: BoolArray
    survival_effect: Linearised | None = None
    n_without_baseline: int = 0
    survival: Linearised | None = None
    trial: Trial | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """One estimator on one complete data set.

    ``bridges`` are averaged over repeats, and held out if the fit splits. ``refits``
    holds cse from the refitting bootstrap, by the three identification formulas and then
    robustly. ``curved_form`` is the reduced form with the proxies' squares, if a curve is likely.
    ``chosen_terms`` has the share of training sets that chose each term, or is None
    if no backend chooses any. ``checks`` has the tables that the warnings need, by name.
    ``weak_terms`` names what the reduced form adds to the formula.

    ``companions`` has cse of other outcomes, under the fit's own tuning and averaged over
    repeats. ``benchmarks`` has each column of Z's slope in an ordinary regression, and each column
    of W's difference between the arms' survivors. ``routes`` has cse by the formulas with logistic
    weights, by ``"linear"``, and by parts of the proxies.

    If the fit uses a ``trial``'s strata or balance, the units' weights include its factors, and
    the cohort's do not. ``prognosis`` predicts a trial's outcomes from its baseline.

    Only the first few imputations are ``checked``, as ``fitting.schedule`` explains. The others
    have no ``bridges``, ``companions``, ``routes``, ``benchmarks`` or
    ``identification_contributions``, and only those tables that an estimate or its interval needs.

    A checked fit also has each bridge's ``coefficients``, and the ``functions`` that its backends
    can describe. Those read the columns that ``recipes`` make. The imputations of one model share
    the recipes, which only the first has.

    If there is a ``subgroup_growth``, that factor stands in for the ``corrections`` in the errors
    of subgroups.
    """

    units: Units
    cohort: Cohort
    scores: FloatArray  # (repeat, row, score)
    corrections: FloatArray | None  # (repeat, row, score)
    identification_means: FloatArray  # (repeat, identification formula, score)
    bridges: Mapping[str, FloatArray]
    bridge_fit: SmallTable
    notes: tuple[Caveat, ...]
    companions: Linearised
    routes: Linearised
    benchmarks: Mapping[str, float] = field(default_factory=dict)
    proxies: Proxies | None = None
    reduced_form: ReducedForm | None = None
    curved_form: ReducedForm | None = None
    refits: FloatArray | None = None  # (resample, identification row)
    chosen_terms: Mapping[str, float] | None = None
    # (row, identification formula), averaged over repeats
    identification_contributions: FloatArray | None = None
    checks: Mapping[str, SmallTable] = field(default_factory=dict)
    weak_terms: tuple[str, ...] = ()
    trial: Trial | None = None
    prognosis: FloatArray | None = None
    checked: bool = True
    subgroup_growth: float | None = None
    coefficients: Mapping[str, Coefficients] = field(default_factory=dict)
    functions: Mapping[str, Operation] = field(default_factory=dict)
    recipes: Recipes | None = None


# What results may be unable to give. These names are in saved files.
Feature = Literal[
    "agreement",
    "balance",
    "bounds()",
    "bridge()",
    "first_stage",
    "flow",
    "formula errors",
    "method='weak'",
    "over-identification",
    "sensitivity('missing')",
    "sensitivity('outcome_proxy')",
    "sensitivity('proxy')",
    "specification",
]


@dataclass(frozen=True, eq=False)
class Analysis:
    """One estimator's fits: one per imputation, or a single one.

    ``unavailable`` says why a feature cannot be given. ``questions`` rewords rows of the other
    estimands that cannot be taken as they stand, around their ``{question}``.

    After ``remove_data``, the fits' arrays by row are ``Removed``, and ``kept`` has what had been
    computed from them, by name.
    """

    study: Study
    method: Method
    fits: tuple[Fit, ...]
    unavailable: Mapping[Feature, str] = field(default_factory=dict)
    questions: Mapping[str, str] = field(default_factory=dict)
    kept: dict[str, Any] | None = None

    @property
    def has_rows(self) -> bool:
        """Whether the fits still have their arrays by row."""
        return not isinstance(self.fits[0].scores, Removed)

    @property
    def checked_fits(self) -> list[Fit]:
        """The fits that have the checks, of which the first is always one."""
        return [fit for fit in self.fits if fit.checked]

    def require(self, feature: Feature) -> None:
        """Refuse something that these results cannot give."""
        if feature in self.unavailable:
            raise ValueError(self.unavailable[feature])

    @property
    def is_adjusted(self) -> bool:
        """Whether the weights use a trial's balance at baseline."""
        return any(fit.trial is not None and fit.trial.is_adjusted for fit in self.fits)

    def tables(self, name: str) -> list[SmallTable]:
        """Return a stored table from each imputation that has it."""
        return [fit.checks[name] for fit in self.fits if name in fit.checks]


@dataclass(frozen=True, eq=False)
class Record:
    """All that results hold: the user's row labels, an analysis and its comparator.

    ``others`` labels the rows of a fit's trial that were not analysed.
    """

    index: Index
    analysis: Analysis
    comparator: Analysis | None = None
    others: Index | None = None

    @property
    def kept(self) -> dict[str, Any] | None:
        """What outlasts the rows is held by the analysis."""
        return self.analysis.kept

    @property
    def all_labels(self) -> Index:
        """The labels of all that contribute to an estimate: the analysed rows, then the others."""
        index = self.index.to_flat_index()
        return index if self.others is None else index.append(self.others.to_flat_index())


@dataclass(frozen=True, eq=False)
class Observed:
    """What was seen over time, before any imputation, among the analysed rows.

    The outcome's ``counts``, ``means`` and ``sds`` are by (arm, visit), with control first.
    ``ends`` has when each row's follow-up ended. The ``clock`` is a unit such as "day" if it
    ``is_unit``, and otherwise the name of the column of times.
    """

    clock: str
    is_unit: bool
    times: FloatArray
    counts: IntArray
    means: FloatArray
    sds: FloatArray
    ends: FloatArray
    had_event: BoolArray

    @property
    def prefix(self) -> str:
        """What stands before a time's number."""
        return self.clock if self.is_unit else f"{self.clock} ="


@dataclass(frozen=True, eq=False)
class RecordOverTime:
    """A record for each of the ``times``, which have the user's own ``labels``."""

    labels: Index
    times: FloatArray
    records: tuple[Record, ...]
    observed: Observed
    kept: dict[str, Any] | None = None


def records_of(part: Record | RecordOverTime) -> tuple[Record, ...]:
    """Return the record of each time, or the only one."""
    return part.records if isinstance(part, RecordOverTime) else (part,)


@dataclass(frozen=True, eq=False)
class JointRecord:
    """The ``parts`` of a main table, each with its name. A part over time has a row for each time.

    Parts with the same code in ``outcomes`` measure one quantity. The ``caveats`` are about joining
    them. A part that stands alone, as in its own report, is named None.
    """

    names: tuple[Hashable, ...]
    parts: tuple[Record | RecordOverTime, ...]
    outcomes: tuple[int, ...]
    caveats: tuple[Caveat, ...] = ()
    kept: dict[str, Any] | None = None

    @classmethod
    def alone(cls, over: RecordOverTime) -> JointRecord:
        """Return the table of one outcome's times."""
        return cls((None,), (over,), (0,))

    def edited(self, edit: Callable[[Record], Record]) -> JointRecord:
        """Return the table with each row's record edited."""
        parts = tuple(
            edit(part)
            if isinstance(part, Record)
            else replace(part, records=tuple(map(edit, part.records)))
            for part in self.parts
        )
        return replace(self, parts=parts)

    @property
    def records(self) -> tuple[Record, ...]:
        """Each row's record."""
        return tuple(record for part in self.parts for record in records_of(part))

    @property
    def labels(self) -> list[Hashable]:
        """Each row's name, such as "pain at 90"."""
        labels: list[Hashable] = []
        for name, part in zip(self.names, self.parts, strict=True):
            labels += (
                [f"{name} at {at}" for at in part.labels]
                if isinstance(part, RecordOverTime)
                else [name]
            )
        return labels

    @property
    def spans(self) -> list[range]:
        """The positions of each part's rows."""
        stops = list(accumulate(len(records_of(part)) for part in self.parts))
        return list(map(range, [0, *stops], stops))
