import java.io.IOException;
import javax.servlet.http.HttpServletRequest;
import javax.servlet.http.HttpServletResponse;
import org.eclipse.jetty.http2.server.HTTP2CServerConnectionFactory;
import org.eclipse.jetty.server.HttpConfiguration;
import org.eclipse.jetty.server.Request;
import org.eclipse.jetty.server.Server;
import org.eclipse.jetty.server.ServerConnector;
import org.eclipse.jetty.server.handler.AbstractHandler;

/** Jetty on its defaults, with HTTP/2 in the clear. Its argument is a port. */
public class JettyBackend {
  public static void main(String[] arguments) throws Exception {
    Server server = new Server();
    HTTP2CServerConnectionFactory http2 = new HTTP2CServerConnectionFactory(new HttpConfiguration());
    ServerConnector connector = new ServerConnector(server, http2);
    connector.setHost("127.0.0.1");
    connector.setPort(Integer.parseInt(arguments[0]));
    server.addConnector(connector);
    server.setHandler(new AbstractHandler() {
      @Override
      public void handle(String path, Request base, HttpServletRequest request,
                         HttpServletResponse response) throws IOException {
        base.setHandled(true);
        Site.serve(path, request.getInputStream(), response.getOutputStream(),
                   response::setContentLength);
      }
    });
    server.start();
    server.join();
  }
}
