"""Read-only probes of a store: which `kind` it is, and its `traits`."""
