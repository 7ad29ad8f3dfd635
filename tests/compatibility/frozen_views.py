"""What results show, as plain values that JSON can hold."""

from dataclasses import asdict

import pandas as pd

from proxcse.results import record_of


def _rounded(value):
    return float(f"{value:.10g}") if isinstance(value, float) else value


def _table(table):
    frame = pd.DataFrame(table)
    return {
        "rows": [str(label) for label in frame.index],
        "columns": {
            str(name): [_rounded(value) for value in column.tolist()]
            for name, column in frame.items()
        },
    }


def _agreement(results):
    """Up to release 0.5.2, a logistic refit stood in the row of the formula that it refits."""
    table = results.agreement.table
    for name in ("hybrid", "treatment"):
        if f"logistic {name}" in table.index:
            table.loc[name] = table.loc[f"logistic {name}"]
            table = table.drop(f"logistic {name}")
    return table


def _model(summary):
    """Return the description of the model in the words of release 0.5.2 and before."""
    table = pd.DataFrame(summary.tables[0].data).set_index(0)
    table = table.rename(index={"Bridge functions": "Backend", "Terms added": "Terms chosen"})
    return table.replace("no cross-fitting", "no splitting", regex=True)


def _notes(summary):
    return [line.split("] ", 1)[1] for line in summary.extra_txt.splitlines()]


def everything(results, weak_set):
    """Return the tables and notes that every release showed."""
    diagnostics = results.diagnostics
    summary = results.summary()
    tables = {
        "summary_frame": results.summary_frame(),
        "cov_params": results.cov_params(),
        "conf_int": results.conf_int(0.1),
        # With psi_1 the covariance is singular, and rounding then steers the draws.
        "bootstrap": results.conf_int(simultaneous=["cse", "psi_0", "survival"], n_draws=500),
        "identification": results.identification,
        "repeats": results.repeats,
        "influence": results.influence,
        "bridges": results.bridges,
        "proxy_strength": diagnostics.proxy_strength,
        "partial_correlations": diagnostics.partial_correlations,
        "bridge_fit": diagnostics.bridge_fit,
        "overlap": diagnostics.overlap,
        "splits": diagnostics.splits,
        "model": _model(summary),
        "counts": pd.DataFrame(summary.tables[1].data).set_index(0),
    }
    for variable, bins in (("sex", None), ("X0_1", 2)):
        subgroups = results.effect_by(variable, bins)
        tables[f"effect_by {variable}"] = subgroups.summary_frame()
        tables[f"heterogeneity {variable}"] = [asdict(subgroups.heterogeneity)]
    if weak_set:
        tables["weak"] = results.conf_int(method="weak")
    if results.comparator is not None:
        tables["confounding_test"] = [asdict(results.confounding_test())]
    return {
        "tables": {name: _table(table) for name, table in tables.items()},
        "notes": _notes(summary),
        "diagnostic_notes": _notes(diagnostics.summary()),
        "comparator": results.comparator and everything(results.comparator, weak_set=False),
    }


def everything_of_0_1(results):
    """Return every table and note that release 0.1.0 showed. Only a trial had a weak set."""
    return everything(results, weak_set=record_of(results).analysis.study.randomized)


def _added_in_0_2(results):
    """Return the tables that release 0.2.0 added."""
    diagnostics = results.diagnostics
    ratio = results.ratio()
    tables = {
        "chosen_terms": diagnostics.chosen_terms,
        "specification": diagnostics.specification,
        "influential": diagnostics.influential,
        "balance": diagnostics.balance,
        "other_estimands": results.other_estimands.head(4),
        "ratio": [[ratio.estimate, ratio.se, *ratio.conf_int()]],
        "proxy": results.sensitivity("proxy", [-0.5, 0.25], of="Z").table,
        "separability": results.sensitivity("separability", [0.5]).table,
    }
    if "imputation" in results.repeats.index.names:
        tables["missing"] = results.sensitivity("missing", [0.5], of=1).table
    return {name: _table(table) for name, table in tables.items()}


def everything_of_0_2(results):
    """Return every table and note that release 0.2.0 showed."""
    shown = everything(results, weak_set=True)
    shown["tables"] |= _added_in_0_2(results)
    return shown


def everything_of_0_4(results):
    """Return every table and note that release 0.4.0 showed."""
    shown = everything_of_0_2(results)
    shown["tables"]["flow"] = _table(results.flow)
    return shown


def everything_of_0_4_1(results):
    """Return every table and note that release 0.4.1 showed."""
    shown = everything_of_0_4(results)
    shown["tables"]["agreement"] = _table(_agreement(results))
    shown["tables"]["other_estimands"] = _table(results.other_estimands)
    return shown


def everything_of_0_4_2(results):
    """Return every table and note that release 0.4.2 showed, whatever the name of its Z."""
    shown = everything(results, weak_set=True)
    diagnostics = results.diagnostics
    tables = {
        "chosen_terms": diagnostics.chosen_terms,
        "specification": diagnostics.specification,
        "influential": diagnostics.influential,
        "balance": diagnostics.balance,
        "other_estimands": results.other_estimands,
        "proxy": results.sensitivity("proxy", [-0.5, 0.25]).table,
        "flow": results.flow,
        "agreement": _agreement(results),
    }
    shown["tables"] |= {name: _table(table) for name, table in tables.items()}
    return shown


def everything_of_0_5(results):
    """Return every table and note that release 0.5.0 showed of one fit."""
    shown = everything_of_0_4_2(results)
    shown["tables"]["outcome_proxy"] = _table(results.sensitivity("outcome_proxy", [0.5]).table)
    if results.other_estimands["estimate"].notna()["sace_lower"]:
        shown["tables"]["bounds"] = _table([results.bounds().conf_int()])
    return shown


def everything_of_0_5_3(results):
    """Return every table and note that release 0.5.3 showed of one fit."""
    shown = everything_of_0_5(results)
    bridge = results.bridge("h1")
    shown["tables"]["h1"] = _table({"params": bridge.params, "bse": bridge.bse})
    shown["tables"]["first_stage"] = _table(results.first_stage)
    return shown


def everything_over_time(over):
    """Return the tables of results over time."""
    average = over.average()
    tables = {
        "summary_frame": over.summary_frame(),
        "cov_params": over.cov_params(),
        "average": [[average.estimate, average.se, *average.conf_int()]],
    }
    return {name: _table(table) for name, table in tables.items()}


def everything_of_a_table(table):
    """Return the tables of a main table, and of each of its outcomes."""
    shown = {"summary_frame": _table(table.summary_frame()), "cov": _table(table.cov_params())}
    for name in table:
        shown |= {f"{name}: {key}": own for key, own in everything_over_time(table[name]).items()}
        shown[f"{name}: parameters"] = _table(table[name][20].summary_frame())
        shown[f"{name}: other_estimands"] = _table(table[name][20].other_estimands)
    return shown
