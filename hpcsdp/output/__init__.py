"""Figures, reports and tables of results.

`plots/` draws figures and `report/` writes HTML pages. `loading.py` and `exporting.py` take any kind of result, and
`workflows.py` runs `advise` and `trial` from their inputs to their reports.

It may import every package but `api` and `cli`. Start at `plots/figure.py` or at `report/pages.py`.
"""
