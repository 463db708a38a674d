"""The stores that hold the data, and how to speak to them.

Start at `client`, which picks a replica of a site, and `replica`, which sends it a request in its
`dialects`, over the `transport`, and reads the `results`. `blocking` is the same for the loader.
`local` and `containers` run stores of our own; `adopted` watches other people's.
"""
