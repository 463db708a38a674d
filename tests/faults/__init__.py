"""A fault run in the manner of Jepsen. Start at `test_fault_run.py`.

Clients (`bank.py`) work on a cluster (`cluster.py`) while a nemesis (`nemesis.py`) breaks it. Then
a checker (`history.py`) judges all that the clients saw.
"""
