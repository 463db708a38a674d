import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.net.InetSocketAddress;
import java.net.URLDecoder;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import org.eclipse.rdf4j.model.Resource;
import org.eclipse.rdf4j.model.util.Values;
import org.eclipse.rdf4j.query.BooleanQuery;
import org.eclipse.rdf4j.query.MalformedQueryException;
import org.eclipse.rdf4j.query.Query;
import org.eclipse.rdf4j.query.TupleQuery;
import org.eclipse.rdf4j.query.resultio.sparqljson.SPARQLResultsJSONWriter;
import org.eclipse.rdf4j.repository.Repository;
import org.eclipse.rdf4j.repository.RepositoryConnection;
import org.eclipse.rdf4j.repository.sail.SailRepository;
import org.eclipse.rdf4j.rio.RDFFormat;
import org.eclipse.rdf4j.rio.Rio;
import org.eclipse.rdf4j.sail.memory.MemoryStore;

/**
 * RDF4J memory stores behind the routes of its server, on loopback: Front PORT.
 * As there, /statements takes no notice of ?graph=. A repository is made at its first request.
 */
public class Front {
    private static final Map<String, Repository> REPOSITORIES = new ConcurrentHashMap<>();

    public static void main(String[] arguments) throws IOException {
        System.setProperty("sun.net.httpserver.nodelay", "true");
        int port = Integer.parseInt(arguments[0]);
        HttpServer server = HttpServer.create(new InetSocketAddress("127.0.0.1", port), 128);
        server.createContext("/repositories/", Front::respond);
        server.setExecutor(Executors.newCachedThreadPool());
        server.start();
    }

    private static void respond(HttpExchange exchange) throws IOException {
        String[] path = (exchange.getRequestURI().getPath() + "/").split("/", 4);
        Repository repository =
                REPOSITORIES.computeIfAbsent(path[2], id -> new SailRepository(new MemoryStore()));
        ByteArrayOutputStream out = new ByteArrayOutputStream();
        int status;
        try (RepositoryConnection connection = repository.getConnection()) {
            status = route(exchange, path[3], connection, out);
        } catch (RuntimeException error) {
            status = error instanceof MalformedQueryException ? 400 : 500;
            out.reset();
            out.write(error.toString().getBytes(UTF_8));
        }
        exchange.sendResponseHeaders(status, out.size() == 0 ? -1 : out.size());
        out.writeTo(exchange.getResponseBody());
        exchange.close();
    }

    private static int route(
            HttpExchange exchange, String service, RepositoryConnection store, OutputStream out)
            throws IOException {
        byte[] body = exchange.getRequestBody().readAllBytes();
        String type = "" + exchange.getRequestHeaders().getFirst("Content-Type");
        Map<String, String> given = decoded(exchange.getRequestURI().getRawQuery());
        if (type.startsWith("application/x-www-form")) {
            given.putAll(decoded(new String(body, UTF_8)));
        } else if (type.startsWith("application/sparql-")) {
            given.put(type.contains("update") ? "update" : "query", new String(body, UTF_8));
        }
        if (service.isEmpty()) {
            return given.containsKey("query") ? answer(exchange, store, given, out) : 400;
        }
        Resource[] graphs = {};
        if (service.equals("rdf-graphs/service/")) {
            graphs = new Resource[] {given.containsKey("graph") ? Values.iri(given.get("graph")) : null};
        } else if (!service.equals("statements/")) {
            return 404;
        } else if (given.containsKey("update")) {
            store.prepareUpdate(given.get("update")).execute();
            return 204;
        }
        String method = exchange.getRequestMethod();
        if (method.equals("GET")) {
            exchange.getResponseHeaders().set("Content-Type", "application/n-triples");
            store.export(Rio.createWriter(RDFFormat.NTRIPLES, out), graphs);
            return 200;
        }
        if (!method.equals("POST")) {
            store.clear(graphs);
        }
        if (!method.equals("DELETE")) {
            RDFFormat format = Rio.getParserFormatForMIMEType(type).orElse(null);
            if (format == null) {
                return 415;
            }
            store.add(new ByteArrayInputStream(body), format, graphs);
        }
        return 204;
    }

    private static int answer(
            HttpExchange exchange, RepositoryConnection store, Map<String, String> given, OutputStream out) {
        Query query = store.prepareQuery(given.get("query"));
        SPARQLResultsJSONWriter writer = new SPARQLResultsJSONWriter(out);
        exchange.getResponseHeaders().set("Content-Type", "application/sparql-results+json");
        if (query instanceof BooleanQuery ask) {
            writer.handleBoolean(ask.evaluate());
        } else {
            ((TupleQuery) query).evaluate(writer);
        }
        return 200;
    }

    private static Map<String, String> decoded(String form) {
        Map<String, String> fields = new HashMap<>();
        for (String field : form == null ? new String[0] : form.split("&")) {
            String[] parts = field.split("=", 2);
            fields.put(parts[0], parts.length == 2 ? URLDecoder.decode(parts[1], UTF_8) : "");
        }
        return fields;
    }
}
