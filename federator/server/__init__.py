"""The HTTP endpoint: the SPARQL and Graph Store protocols over an `Engine`.

Start at `app.py`, which lists the routes; those that Fuseki has are in `fuseki/`. `queries.py`
answers a query. `run.py` listens and serves, alone or through `workers.py`.
"""
