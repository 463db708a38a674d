import java.nio.file.*;
import java.util.*;
import org.apache.jena.riot.*;
import org.apache.jena.sparql.core.*;

/**
 * Writes each file of a folder named all.* again in other syntaxes. Then reads every file as Fuseki
 * does, and writes its quads or its error to a second folder.
 */
public class Jena {
    public static void main(String[] arguments) throws Exception {
        Path files = Path.of(arguments[0]), results = Path.of(arguments[1]);
        DatasetGraph all = RDFParser.source(files.resolve("all.trig")).toDatasetGraph();
        Map<String, RDFFormat> formats = Map.of(
            "written.trix", RDFFormat.TRIX, "written.jsonld", RDFFormat.JSONLD,
            "written.rt", RDFFormat.RDF_THRIFT, "values.rt", RDFFormat.RDF_THRIFT_VALUES,
            "written.rpb", RDFFormat.RDF_PROTO, "values.rpb", RDFFormat.RDF_PROTO_VALUES,
            "written.rj", RDFFormat.RDFJSON, "written.rdf", RDFFormat.RDFXML_PRETTY,
            "plain.rdf", RDFFormat.RDFXML_PLAIN, "written.trig", RDFFormat.TRIG_PRETTY);
        formats.forEach((name, format) -> {
            RDFWriterBuilder writer = RDFLanguages.isQuads(format.getLang())
                ? RDFWriter.source(all) : RDFWriter.source(all.getDefaultGraph());
            writer.format(format).output(files.resolve(name).toString());
        });
        for (Path file : Files.list(files).toList()) {
            Path result = results.resolve(file.getFileName());
            try {
                DatasetGraph read = RDFParser.source(file).base("http://base.test/dir/doc").toDatasetGraph();
                Files.writeString(result, RDFWriter.source(read).lang(Lang.NQUADS).asString());
            } catch (RuntimeException error) {
                Files.writeString(result, "refused: " + error);
            }
        }
    }
}
