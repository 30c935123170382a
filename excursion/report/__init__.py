"""A result in words, and as one HTML page.

In reading order:

- `wording`: the sentences that the terminal and the page share
- `uncertainty`: those on tolerances and the environment
- `audit`: those on an audit by new runs
- `advice`: what to do next
- `design_table`: a row for each candidate design
- `explorer`: the data of the page's interactive part
- `page`: the page, from `templates/`
"""
