"""From a study's tables of patients and visits to the data of a model.

``tables`` reads them onto one timeline. From that, ``landmark`` makes a row per patient at one
time, and ``over_time`` makes the data of every time, which ``imputation.sequential`` completes.
"""
