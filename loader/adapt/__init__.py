"""Changes the layout of a federation that is in use.

Start at `adaptation.adapt`: it copies the base (`snapshot`), compares layouts (`proposal`), builds
and publishes new fragments (`switching`), and moves the base (`rebalance`).
"""
