"""Updates store the evaluator's values, and tell the planner of new kinds of term."""

import pytest

from federator.catalog.folder import Folder
from federator.expressions.pushdown.kinds import kind_of
from federator.terms import XSD, literal
from tests.expressions.generate import PREFIXES, TERMS
from tests.support.writing import loaded, opened

DATA = PREFIXES + ':a :age 25 ; :price 1.5 ; :label "Colour"@en-GB . :b :age 0 ; :price 1.5 .'


@pytest.fixture(params=["oxigraph", "fuseki"])
def sites(request):
    return request.getfixturevalue(f"{request.param}_sites")[:2]


def test_computed_values_and_tags_are_stored(sites, tmp_path):
    with opened(loaded(tmp_path, DATA, sites=sites)) as client:
        client.update(
            PREFIXES + "DELETE { ?s :age ?a } INSERT { ?s :age ?new } "
            "WHERE { ?s :age ?a ; :price ?p BIND(?a / 3 * ?p AS ?new) } ;"
            'INSERT DATA { :a :label "Colour"@EN-gb . :b :label "Color"@en-US } ;'
            'DELETE { ?s :label ?l } WHERE { ?s :label ?l FILTER(LANG(?l) = "en-US") }'
        )
        ages = "?s <http://example.org/age> ?a FILTER(?a IN (0, 12.4999999999999999999999995))"
        assert client.count(ages) == 2
        assert client.count('?s <http://example.org/label> ?l FILTER(LANG(?l) = "en-GB")') == 1
        assert client.count("?s <http://example.org/label> ?l") == 1


def test_a_plan_does_not_outlive_the_kinds_that_it_was_made_for(sites, tmp_path):
    old, new = (f"?s <http://example.org/{name}> ?a FILTER(?a + 1 > 26)" for name in ("age", "new"))
    with opened(loaded(tmp_path, DATA, sites=sites)) as client:
        client.update(PREFIXES + "INSERT DATA { :c :new 1 }")
        assert (client.count(old), client.count(new)) == (0, 0)
        # Oxigraph cannot add to the first, and Jena takes the second for the greatest number.
        odd = f'{10**30}, "NaN"^^xsd:double'
        client.update(PREFIXES + f"INSERT DATA {{ :c :age {odd} ; :new {odd} }}")
        assert (client.count(old), client.count(new)) == (1, 1)


def test_the_loader_and_the_writer_classify_terms_alike(oxigraph_sites, tmp_path):
    terms = [*TERMS, literal("x" * 30), "<http://example.org/😀>", literal("1", XSD + "unknown")]
    data = "\n".join(f"<urn:s> <urn:p{n}> {term} ." for n, term in enumerate(terms))
    predicates = Folder(loaded(tmp_path, data, sites=oxigraph_sites[:1])).read().predicates
    found = [predicates[f"<urn:p{n}>"].object_kinds for n in range(len(terms))]
    assert found == [(kind_of(term),) for term in terms]
