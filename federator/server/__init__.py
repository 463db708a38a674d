"""The HTTP endpoint: the SPARQL and Graph Store protocols over an `Engine`.

Start at `app.py`, which lists the routes. `run.py` listens and serves, alone or through
`workers.py`.
"""
