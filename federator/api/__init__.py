"""The Python API, which runs the engine in the caller's process. Import it from `federator`.

Start at `asynchronous.AsyncFederation`. `synchronous.Federation` runs one on a background event
loop, and `store.FederationStore` adapts that to rdflib. A call is checked in `request`, and its
answer is read through a `cursor`. `writes` turns the store's writes into update operations.
"""
