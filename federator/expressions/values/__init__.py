"""RDF terms as Python objects to compute with. `model` lists them; `convert` reads and writes."""
