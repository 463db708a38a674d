"""What the loader and the federator agree on: terms, patterns and the data dictionary.

Start at `dictionary.Dictionary`; `folder` reads and publishes it.
"""
