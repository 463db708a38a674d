"""The query page. Its routes and its answer format are private to it.

`files.py` serves the page, whose script starts at `static/page.js`. `answers.py` answers it.
"""
