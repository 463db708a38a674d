"""Query the example federation with SPARQLWrapper (`pip install SPARQLWrapper`).

python examples/sparqlwrapper_client.py [http://127.0.0.1:3030/sparql]
"""

import sys

from SPARQLWrapper import JSON, SPARQLWrapper

endpoint = SPARQLWrapper(sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:3030/sparql")
endpoint.setReturnFormat(JSON)
endpoint.setQuery("""
    PREFIX : <http://example.org/library/>
    SELECT ?title ?year { ?book :award :SilverQuill ; :title ?title ; :year ?year }
    ORDER BY ?year
""")
for row in endpoint.queryAndConvert()["results"]["bindings"]:
    print(row["year"]["value"], row["title"]["value"])
