"""The query page. Its routes and its answer format are private to it.

`files.py` serves the page, whose script starts at `static/page.js`. `answers.py` answers it,
and `spreadsheets.py` writes its downloads for spreadsheets.
"""
