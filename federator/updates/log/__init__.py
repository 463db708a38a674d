"""The write log: what its records mean, and the state that they add up to.

Start at `state.py`. `follower.py` keeps that state current in one process, and `marks.py` is how a
site names its last write. `counts.py` keeps the dictionary's counts exact, `capture.py` tells a
running `adapt` what has changed, and `format_1.py` takes over what release 0.1.0 left.
"""
