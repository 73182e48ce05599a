import jakarta.servlet.http.HttpServlet;
import jakarta.servlet.http.HttpServletRequest;
import jakarta.servlet.http.HttpServletResponse;
import java.io.IOException;
import org.apache.catalina.startup.Tomcat;
import org.apache.coyote.http2.Http2Protocol;

/** Tomcat with its default limits, and HTTP/2 in the clear. Arguments: a port and a folder. */
public class TomcatBackend {
  public static void main(String[] arguments) throws Exception {
    Tomcat tomcat = new Tomcat();
    tomcat.setBaseDir(arguments[1]);
    tomcat.setPort(Integer.parseInt(arguments[0]));
    tomcat.getConnector().setProperty("address", "127.0.0.1");
    tomcat.getConnector().setProperty("bindOnInit", "false");
    // Its asynchronous reader now and then loses its place in a large upload, with no proxy too.
    tomcat.getConnector().setProperty("useAsyncIO", "false");
    tomcat.getConnector().addUpgradeProtocol(new Http2Protocol());
    Tomcat.addServlet(tomcat.addContext("", null), "site", new HttpServlet() {
      @Override
      protected void service(HttpServletRequest request, HttpServletResponse response)
          throws IOException {
        Site.serve(request.getRequestURI(), request.getInputStream(), response.getOutputStream(),
                   response::setContentLength);
      }
    }).addMapping("/*");
    tomcat.start();
    tomcat.getServer().await();
  }
}
