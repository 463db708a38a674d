"""What the loader and the federator agree on: terms, patterns and the data dictionary.

Start at `dictionary.Dictionary`. A `base.Catalog` keeps it with its generations: `folder` on one
host, and `postgres` for several. `opening.open_catalog` chooses between them.
"""
