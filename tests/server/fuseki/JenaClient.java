import java.net.Authenticator;
import java.net.PasswordAuthentication;
import java.net.URI;
import java.net.http.HttpClient;
import java.util.TreeSet;
import org.apache.jena.http.auth.AuthEnv;
import org.apache.jena.query.Dataset;
import org.apache.jena.rdf.model.Model;
import org.apache.jena.rdfconnection.RDFConnection;
import org.apache.jena.rdfconnection.RDFConnectionFuseki;
import org.apache.jena.riot.Lang;
import org.apache.jena.riot.RDFParser;
import org.apache.jena.sparql.util.IsoMatcher;

/** Uses each URL after the password through RDFConnectionFuseki, and prints what it gets. */
public class JenaClient {
    static final String PREFIX = "PREFIX : <http://e/> ";
    static final String TRIPLES = ":s :p 1, 2.5, true, 'caf\u00e9\\n\\\\', 'b'@en-GB, 'c'^^:type, [ :q '"
            + "long".repeat(100) + "' ] .";

    public static void main(String[] arguments) {
        for (int i = 1; i < arguments.length; i++) {
            AuthEnv.get().registerUsernamePassword(URI.create(arguments[i]), "admin", arguments[0]);
            try (RDFConnection connection = RDFConnectionFuseki.connect(arguments[i])) {
                use(connection);
            }
            AuthEnv.get().clearAuthEnv();
            HttpClient client = HttpClient.newBuilder().authenticator(new Authenticator() {
                protected PasswordAuthentication getPasswordAuthentication() {
                    return new PasswordAuthentication("admin", arguments[0].toCharArray());
                }
            }).build();
            try (var other = RDFConnectionFuseki.service(arguments[i]).httpClient(client).build()) {
                System.out.println("authenticator " + other.queryAsk("ASK {}"));
            }
            System.out.println("end");
        }
    }

    static void use(RDFConnection connection) {
        Model model = RDFParser.fromString(PREFIX + TRIPLES, Lang.TURTLE).toModel();
        Dataset dataset = RDFParser.fromString(PREFIX + TRIPLES + ":g { :a :p :b }", Lang.TRIG).toDataset();
        connection.putDataset(dataset);
        System.out.println("dataset " + IsoMatcher.isomorphic(
                dataset.asDatasetGraph(), connection.fetchDataset().asDatasetGraph()));
        connection.put("http://e/h", model);
        System.out.println("graph " + model.isIsomorphicWith(connection.fetch("http://e/h")));
        connection.put(model);
        System.out.println("default " + model.isIsomorphicWith(connection.fetch()));
        System.out.println("construct " + model.isIsomorphicWith(
                connection.queryConstruct("CONSTRUCT WHERE { ?s ?p ?o }")));
        connection.load("http://e/g", model);
        connection.delete("http://e/h");
        connection.update(PREFIX + "DROP GRAPH :absent; INSERT DATA { :t :p :u }");
        System.out.println("ask " + connection.queryAsk(PREFIX + "ASK { :t :p :u }"));
        System.out.println(connection.queryDescribe(PREFIX + "DESCRIBE :a").size() + " described");
        TreeSet<String> rows = new TreeSet<>();
        String wide = "?a ?b ?c ?d ?e ?f ?h ?i ?j ?k ?l ?m ?n";
        connection.querySelect(
                "SELECT ?g ?o (isBlank(?s) AS ?blank) " + wide
                        + " { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }",
                row -> rows.add(row.get("g") + " " + row.get("blank") + " "
                        + (row.get("o").isAnon() ? "_" : row.get("o"))));
        System.out.println(rows.size() + " rows " + rows);
        connection.queryResultSet("SELECT ?x { FILTER(false) }",
                none -> System.out.println(none.getResultVars() + " " + none.hasNext()));
    }
}
