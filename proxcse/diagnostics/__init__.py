"""Measures of when an estimate should not be trusted.

A diagnostic that stores a number needs no new saved format. To add one:

1. In a new file under ``diagnostics/rules/``, write a function from a ``Fitted`` to a small table,
   and a rule that reads ``analysis.tables("<name>")`` and returns caveats. Older results have no
   such table, so the list may be empty.
2. Put the function in ``MEASURES``, in ``diagnostics/measures.py``, under that name.
3. Call the rule in ``diagnostics/rules/all_warnings.py``, or in ``all_notes.py`` if it is only a
   note.

A rule that reads the patients' rows also needs ``@kept``, from ``core/removed.py``, so that its
result outlasts ``remove_data()``.

A rule returns a ``Caveat``, with one wording for the analyst and one for the reader. Its ``code``
never changes, and is also an attribute of its warning, so benchmarks and saved files do not depend
on the words. ``rules.all_caveats`` gathers them, so a new one reaches every table;
``summary_caveats`` leaves out the few that ask for no action. In any text that is shown, put a
user's name through ``named``, ``level_of`` or ``verbatim``. ``Words`` fills in those marks once,
when the document is complete. For ``report(units=...)`` it also rewords the text outside the marks.
To learn what a column such as ``sex[T.m]:age`` is made of, ask ``Study.factors_of``, and never its
name.
"""
