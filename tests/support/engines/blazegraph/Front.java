import com.bigdata.journal.Journal;
import com.bigdata.rdf.sail.BigdataSail;
import com.bigdata.rdf.sail.CreateKBTask;
import com.bigdata.rdf.sail.webapp.BigdataRDFServletContextListener;
import com.bigdata.rdf.sail.webapp.MultiTenancyServlet;
import com.bigdata.rdf.task.AbstractApiTask;
import com.bigdata.journal.IIndexManager;
import java.net.InetSocketAddress;
import java.util.Properties;
import org.eclipse.jetty.server.Server;
import org.eclipse.jetty.servlet.ServletContextHandler;

/**
 * Blazegraph's own servlets on loopback, in memory: Front PORT NAMESPACE...
 * Each is at /blazegraph/namespace/NAME/sparql, in quads mode unless its name starts "triples".
 */
public class Front {
    public static void main(String[] arguments) throws Exception {
        Properties storage = new Properties();
        storage.setProperty("com.bigdata.journal.AbstractJournal.bufferMode", "MemStore");
        Journal journal = new Journal(storage);
        for (int i = 1; i < arguments.length; i++) {
            Properties mode = new Properties();
            mode.setProperty(BigdataSail.Options.QUADS, "" + !arguments[i].startsWith("triples"));
            mode.setProperty(BigdataSail.Options.TRUTH_MAINTENANCE, "false");
            mode.setProperty(BigdataSail.Options.AXIOMS_CLASS, "com.bigdata.rdf.axioms.NoAxioms");
            AbstractApiTask.submitApiTask(journal, new CreateKBTask(arguments[i], mode)).get();
        }
        ServletContextHandler context = new ServletContextHandler();
        context.setContextPath("/blazegraph");
        context.setAttribute(IIndexManager.class.getName(), journal);
        context.setInitParameter("namespace", arguments[1]);
        context.setInitParameter("create", "false");
        context.addEventListener(new BigdataRDFServletContextListener());
        context.addServlet(MultiTenancyServlet.class, "/namespace/*");
        Server server = new Server(new InetSocketAddress("127.0.0.1", Integer.parseInt(arguments[0])));
        server.setHandler(context);
        server.start();
    }
}
