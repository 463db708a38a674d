"""The commands of `sparql-loader`: their options and output. Start at `load.py`.

Heavy imports wait until a command runs, so that `--help` is quick.
"""
