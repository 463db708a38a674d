"""What people call the field that holds a query, and the one that holds its count."""

QUERY_NAMES = (
    *("query", "sparql", "sparqlquery", "querytext", "querystring", "anonymizedquery"),
    *("queries", "q"),
)
COUNT_NAMES = (
    *("count", "frequency", "freq", "weight", "hits", "occurrences", "executions", "times"),
    *("querycount", "cnt", "n", "calls", "requests"),
)
# A spreadsheet's headings, in lower case and without accents, spaces or punctuation.
TRANSLATED_COUNT_NAMES = (
    *("anzahl", "haufigkeit", "haeufigkeit", "aufrufe", "aantal", "frequentie", "antal", "antall"),
    *("nombre", "nb", "frequence", "occurrence", "cantidad", "recuento", "frecuencia", "veces"),
    *("conteo", "conteggio", "frequenza", "quantita", "contagem", "quantidade", "frequencia"),
    *("liczba", "ilosc", "pocet", "darab", "darabszam", "gyakorisag", "maara", "lukumaara"),
    *("adet", "sayı", "jumlah", "количество", "колво", "частота", "кількість", "πληθος"),
    *("次数", "数量", "次數", "回数", "件数", "횟수", "العدد", "عدد", "כמות"),
)
# Words in the heading of a column of numbers that is not a count.
MEASURE_WORDS = (
    *("id", "no", "nr", "ms", "s", "sec", "seconds", "time", "duration", "latency", "status"),
    *("rows", "results", "bytes", "size", "year", "rank", "dauer", "zeit", "duree", "temps"),
    *("duracion", "tiempo", "durata", "tempo", "время"),
)
