"""The federator against one store of its sites' kind, on BSBM and on other mixes of queries."""
