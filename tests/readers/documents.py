"""Small documents, by file name, that go through each syntax's grammar and its usual mistakes."""

from federator.terms import RDF, XSD

NAMESPACES = f'xmlns:rdf="{RDF}" xmlns:e="http://e/" xmlns:h="http://www.w3.org/1999/xhtml"'
PREFIX = "@prefix e: <http://e/> .\n"


def xml(nodes, before="", attributes=""):
    return f"{before}<rdf:RDF {NAMESPACES} {attributes}>\n{nodes}\n</rdf:RDF>"


def about(properties, **around):
    return xml(f'<rdf:Description rdf:about="http://e/s">{properties}</rdf:Description>', **around)


def literal(content, **around):
    return about(f'<e:p rdf:parseType="Literal">{content}</e:p><e:q>after</e:q>', **around)


def trix(graphs, root='TriX xmlns="http://www.w3.org/2004/03/trix/trix-1/" xmlns:e="http://e/"'):
    return f"<{root}>{graphs}</{root.split()[0]}>"


def triple(value):
    return f"<triple><uri>http://e/s</uri><uri>http://e/p</uri>{value}</triple>"


REFERENCES = ["", "#f", "x", "x/y#z", "../up", "./a/../b", "/root", "//host/p", "?q", "x?a/../b"]
REFERENCES += ["a/./b", "a//b", ".", "..", ".hidden", "a/", "é", "x#a/../b", "../../../../far"]

RDF_XML = {
    "split text": about("<e:p>a<![CDATA[ <b> ]]>c<!-- d -->e<?f g?>h</e:p>"),
    "blank text": about("<e:p> </e:p><e:q>\n\t</e:q><e:r/><e:s></e:s><e:t> a </e:t>"),
    "references": about("<e:p>&lt;&amp;&#233;&#x1F600;&#13;\r\n</e:p>"),
    "datatypes": about(
        f'<e:p rdf:datatype="{XSD}int"> 1 </e:p><e:q rdf:datatype="{XSD}int"/>'
        f'<e:r xml:lang="en" rdf:datatype="{XSD}string">a</e:r>'
    ),
    "languages": about(
        '<e:p>a</e:p><e:p xml:lang="">b</e:p><e:p xml:lang="de-AT">c</e:p><e:q e:r="d"/><e:s/>',
        attributes='xml:lang="en"',
    ),
    "odd ids": xml(
        '<e:T rdf:ID="1 "/><e:T rdf:ID="a:b/c"/><e:T rdf:ID="x"/><e:U rdf:ID="x"/>'
        '<e:T rdf:nodeID="1"><e:p rdf:nodeID="a.b-c"/><e:q rdf:nodeID="1"/></e:T>'
    ).replace("1 ", "12"),
    "relative": about("".join(f'<e:p{n} rdf:resource="{r}"/>' for n, r in enumerate(REFERENCES))),
    "bases": xml(
        '<e:T rdf:about="a" xml:base="sub/"><e:p rdf:resource="b" xml:base="http://o/d?q#f"/>'
        '<e:q rdf:resource="" xml:base="http://o/d?q#f"/><e:r rdf:resource="c"/></e:T>'
        '<e:T rdf:ID="i" xml:base="http://o/x#"/><e:T rdf:about="d" xml:base="http://o"/>',
        attributes='xml:base="http://b/one/two"',
    ),
    "containers": xml(
        '<rdf:Seq><rdf:li>a</rdf:li><rdf:_5>b</rdf:_5><rdf:li rdf:resource="c"/>'
        "<rdf:li><rdf:Bag><rdf:li>d</rdf:li></rdf:Bag></rdf:li><rdf:li>e</rdf:li></rdf:Seq>"
    ),
    "collections": about(
        '<e:p rdf:parseType="Collection"><e:T/> <rdf:Description rdf:about="x" e:a="1">'
        '<e:q rdf:parseType="Collection"><e:U/></e:q></rdf:Description></e:p>'
        '<e:r rdf:parseType="Collection"/>'
    ),
    "resources": about(
        '<e:p rdf:parseType="Resource"><e:q rdf:parseType="Resource"/><e:r>1</e:r></e:p>'
        "<e:s>2</e:s>"
    ),
    "reification": about(
        '<e:p rdf:ID="a">1</e:p><e:p rdf:ID="b" rdf:resource="x"/><e:p rdf:ID="c"><e:T/></e:p>'
        '<e:p rdf:ID="d" rdf:parseType="Resource"/><e:p rdf:ID="e" rdf:parseType="Literal">x</e:p>'
        '<e:p rdf:ID="f" rdf:parseType="Collection"><e:T/></e:p><e:p rdf:ID="g" e:q="1"/>'
    ),
    "property attributes": xml(
        '<e:T e:a=" x\n y " rdf:value="v" rdf:_1="m" rdf:type="U"><e:p e:b="1" rdf:resource="o"/>'
        '<e:q e:c="2" rdf:nodeID="n"/><e:r rdf:type="V"/></e:T>'
    ),
    "ignored attributes": about(
        '<e:p xml:space="preserve" xml:id="i" xmlfoo="1">a</e:p><e:q rdf:about="x">b</e:q>',
        attributes='xmlns:x="http://x/" x:schemaLocation="a b" version="1"',
    ),
    "space in an empty property": about('<e:p rdf:resource="x">\n</e:p><e:q e:a="1"> </e:q>'),
    "unknown rdf names": xml('<rdf:Thing rdf:name="a"><rdf:other>b</rdf:other></rdf:Thing>'),
    "no rdf:RDF": f'<e:T {NAMESPACES} rdf:about="s"><e:p>a</e:p></e:T>',
    "default namespace": f'<RDF xmlns="{RDF}" xmlns:r="{RDF}"><Description r:about="s">'
    '<p xmlns="http://e/">a</p></Description></RDF>',
    "no statements": xml(""),
    "blank node as an IRI": xml('<e:T rdf:about="_:a"><e:p rdf:resource="_:a"/></e:T>'),
    "entities": about(
        '<e:p rdf:resource="&b;c"/><e:r>&b;</e:r>&m;',
        before="<!DOCTYPE rdf:RDF [<!ENTITY a 'http://e/'><!ENTITY b \"&a;b/\">"
        "<!ENTITY m '<e:q>\"x\"</e:q>'><!ENTITY % p '<!ENTITY c \"d\">'>%p;"
        '<!ENTITY unused SYSTEM "none.txt"><!ATTLIST e:q xml:lang CDATA "fr">]>',
    ),
    "a DTD that is not needed": about(
        "<e:p>&amp;</e:p>", before='<!DOCTYPE rdf:RDF SYSTEM "none.dtd">'
    ),
    "prologue": about("<e:p>a</e:p>", before='<?xml version="1.1"?><?style a?><!-- <trix> -->'),
    "empty literal": literal(""),
    "literal": literal(" a <b>c</b><br/> &lt;&amp;&gt;\"' <![CDATA[<x>]]><!-- n --><?p q?>&#13;"),
    "literal's attributes": literal("<a z='1' b='&lt;>&quot;&amp;' xml:lang='en' e:c='2'/>"),
    "literal's namespaces": literal(
        '<h:p><h:b e:a="1"/><e:i/></h:p><h:p xmlns:u="x:unused"/><p xmlns="x:d"><q/><r xmlns=""/>'
        '</p><h:p xmlns:h="x:other"/>'
    ),
    "literal in a default namespace": literal("<b>a</b>", attributes='xmlns="x:d" xml:lang="en"'),
    "literal with rdf": literal('<rdf:Description rdf:about="x"><e:p>a</e:p></rdf:Description>'),
    "literal in lower case": about('<e:p rdf:parseType="literal"><b/></e:p>'),
    "literal as text": about(f'<e:p rdf:datatype="{RDF}XMLLiteral">&lt;b/&gt;</e:p>'),
}
BAD_RDF_XML = {
    "text beside a node": about("<e:p>a<e:T/></e:p>"),
    "text after a node": about("<e:p><e:T/>a</e:p>"),
    "two nodes": about("<e:p><e:T/><e:T/></e:p>"),
    "text in a node": about("a"),
    "two names": xml('<e:T rdf:about="a" rdf:nodeID="b"/>'),
    "two values": about('<e:p rdf:resource="a" rdf:nodeID="b"/>'),
    "resource on a node": xml('<e:T rdf:resource="a"/>'),
    "li as a node": xml("<rdf:li/>"),
    "Description as a property": about("<rdf:Description/>"),
    "aboutEach": xml('<e:T rdf:aboutEach="a"/>'),
    "bagID": about('<e:p rdf:bagID="a"/>'),
    "no namespace": about("<p>a</p>"),
    "attribute with no namespace": xml('<e:T name="a"/>'),
    "undeclared prefix": about("<u:p>a</u:p>"),
    "undeclared entity": about("<e:p>&nbsp;</e:p>"),
    "unknown parseType": about('<e:p rdf:parseType="daml:collection"/>'),
    "cut": about("<e:p>a</e:p>")[:-12],
}
TURTLE = {
    "no last dot": PREFIX + 'e:s e:p "a" # the end',
    "no last dot after a name": PREFIX + "e:s e:p e:a.b",
    "no last dot after a number": PREFIX + "e:s e:p 1",
    "no last dot after a long string": PREFIX + 'e:s e:p """a .\n@prefix x: <y:>\n#"""',
    "no last dot after a semicolon": PREFIX + "e:s e:p [ e:q 1.5 ] ;\n",
    "no last dot, and no prefixes": "<x:s> <x:p> <x:a> .\n<x:s> <x:p> <x:b>\n",
    "one statement with no dot": "<x:s> <x:p> <x:a>",
    "no directive dots": "@base <http://b/>\n@prefix\n e:\n <e/>\n@prefix : <x:> e:s :p <o> .",
    "a language like a directive": '@prefix e: <http://e/> e:s e:p "a"@base, "b"@prefix',
    "names like keywords": "@prefix base: <x:> base:s base:p base:o . base:a base:b true",
    "dots that touch": PREFIX
    + 'e:s e:p 1.<x:s> e:p "a"@en.e:s e:p <x:o>.e:s e:p .5,1.e2.<x:s> a e:T',
    "bare nodes": PREFIX + "(1 (2)) . [] . () . [ e:p 1 ] . (3) e:p 4 . [ e:q 2 ]",
    "semicolons": PREFIX + "e:s e:p 1 ;; e:q [ e:r 2 ; ] ; .",
    "blank node as an IRI": PREFIX + "<_:a> e:p <_:a>, <_:b> .",
    "form feed": PREFIX + "e:s\fe:p 1 .\f\n",
    "space before a language": PREFIX + 'e:s e:p "a" @en, "b" ^^ e:t .',
    "escapes": PREFIX + r"""e:s e:p "\uD83D\uDE00\U0001F600\'", '\"', e:a\/b\.%20, <x:\u00e9> .""",
    "local names": PREFIX + "e:1 e:a:b e:, e:_, e:a-, e:é·, _:1.a .",
    "numbers": PREFIX + "e:s e:p +1, -0, 007, 1E+2, -.5e-1, false .",
    "relative": " ".join(f"<x:s> <p{n}> <{r}> ." for n, r in enumerate(REFERENCES)),
    "odd IRIs": PREFIX + 'e:s e:p <http://e/a|b{c}^"`>, <http://e/%zz>, <http://e/a#b#c> .',
    "version": 'VERSION "1.2"\n@version "1.1"\n<x:s> <x:p> 1 .',
    "old line ends": "@prefix e: <http://e/> # a\re:s e:p 1 # b\r",
}
BAD_TURTLE = {
    "no dot between statements": PREFIX + "e:s e:p 1\ne:s e:p 2 .",
    "no object": PREFIX + "e:s e:p",
    "open bracket": PREFIX + "e:s e:p [ e:q 1",
    "open string": PREFIX + 'e:s e:p """a',
    "comma at the end": PREFIX + "e:s e:p 1,",
    "two dots": PREFIX + "e:s e:p 1 . .",
}
TRIG = {
    "dots after graphs": PREFIX + "e:g { e:s e:p 1 } . GRAPH e:h { e:s e:p 2 . } . { e:s e:p 3 } .",
    "no last dot": "@prefix e: <http://e/> e:g { (1) } e:s e:p 2",
    "default graph": PREFIX + "<urn:x-arq:DefaultGraph> { e:s e:p <urn:x-arq:DefaultGraph> }\n"
    "PREFIX a: <urn:x-arq:> a:DefaultGraphNode { e:s e:p 2 } [] { e:s e:p 3 }",
}
OTHERS = {
    "default graph.nq": "<x:s> <x:p> <x:a> <urn:x-arq:DefaultGraph> .\n"
    "<x:s> <x:p> <urn:x-arq:DefaultGraph> <urn:x-arq:DefaultGraphNode> .\n",
    "joined.nq": '<x:s> <x:p> "a" <x:g> .<x:s> <x:p> _:b <x:g> . <x:s> <x:p> "." .\n',
    "over several lines.nt": "<x:s>\n <x:p>\n 'a' .\n",
    "blank node as an IRI.nt": "<_:a> <x:p> <_:a> .\n",
    "dot segments.nt": "<http://e/a/../b> <x:p> <x:o> .\n",
    "terms.trix": trix(
        f"<graph>{triple('<id>a</id>')}{triple('<qname>e:o</qname>')}</graph>"
        f"<graph><id>a</id>{triple('<plainLiteral> a<![CDATA[<]]><!----></plainLiteral>')}</graph>"
        "<graph><uri>urn:x-arq:DefaultGraph</uri>"
        + triple(f'<typedLiteral datatype="{XSD}int">01</typedLiteral>')
        + triple('<plainLiteral xml:lang="en-GB"/>')
        + triple("<uri>relative</uri>")
        + triple(
            f'<typedLiteral datatype="{RDF}XMLLiteral">a<b xmlns:x="x:" x:c="1"/></typedLiteral>'
        )
        + "</graph><graph/>"
    ),
    "no namespace.trix": trix(f"<graph>{triple('<uri>x:o</uri>')}</graph>", "trix"),
    "terms.rj": '{"_:a": {"x:p": [{"value": "_:a", "type": "bnode"},'
    '{"type": "uri", "value": "x:o"}],'
    '"x:p": [{"type": "literal", "value": "\\ud83d\\ude00", "datatype": "x:t"}]},'
    '"_:a": {"x:q": [{"lang": "en", "type": "literal", "value": ""}]}}',
    "empty.rj": "{ }",
    "unmapped keys.jsonld": '{"@id": "x:s", "x:p": 1.5, "name": {"@id": "x:t", "x:q": 2}}',
    "default graph.jsonld": '{"@id": "urn:x-arq:DefaultGraph", "@graph": {"@id": "s", "x:p": 1}}',
    "all.trig": f"""PREFIX : <http://e/> PREFIX xsd: <{XSD}> PREFIX rdf: <{RDF}>
        :s :p -7, 0, 1.50, 0.0, "x"^^:type, "é\\n<&\\"😀"@en-GB,
           "", " ", "{"long" * 30_000}", _:b ;
           a :T ; :list (1 [ :q true ]) ; :xml "a <b>c</b>"^^rdf:XMLLiteral .
        :g {{ _:b :p <http://other/o> }}""",
}
BAD_OTHERS = {
    "no last dot.nt": "<x:s> <x:p> <x:a> .\n<x:s> <x:p> <x:b>",
    "two terms.trix": trix(f"<graph>{triple('')}</graph>"),
    "literal subject.trix": trix(
        "<graph><triple><plainLiteral/><uri>x:p</uri><uri>x:o</uri></triple></graph>"
    ),
    "unknown element.trix": trix("<graph><quad/></graph>"),
    "unknown type.rj": '{"x:s": {"x:p": [{"type": "iri", "value": "x:o"}]}}',
    "no value.rj": '{"x:s": {"x:p": [{"type": "uri"}]}}',
    "cut.rj": '{"x:s": {"x:p": [{"type": "uri", "value": "x:o"}]}',
}


def _named(extension, documents):
    return {f"{name}.{extension}": text for name, text in documents.items()}


READ = _named("rdf", RDF_XML) | _named("ttl", TURTLE) | _named("trig", TRIG) | OTHERS
REFUSED = _named("rdf", BAD_RDF_XML) | _named("ttl", BAD_TURTLE) | BAD_OTHERS
WRITTEN_BY_JENA = [f"written.{x}" for x in ("trix", "jsonld", "rt", "rpb", "rj", "rdf", "trig")]
WRITTEN_BY_JENA += ["values.rt", "values.rpb", "plain.rdf"]
