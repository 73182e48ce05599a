import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.util.concurrent.locks.LockSupport;
import java.util.function.IntConsumer;

/** The paths that tests/support/http2_servers.py describes. */
class Site {
  static void serve(String path, InputStream in, OutputStream out, IntConsumer setLength)
      throws IOException {
    String[] parts = path.split("/");
    int number = parts.length > 2 ? Integer.parseInt(parts[2]) : 0;
    String name = parts.length > 1 ? parts[1] : "";
    if (name.equals("counted")) setLength.accept(number);
    if (name.equals("counted") || name.equals("streamed")) {
      out.flush();
      out.write(new byte[number]);
      return;
    }
    if (name.equals("events")) {
      out.write("first".getBytes());
      out.flush();
    }
    LockSupport.parkNanos(number * 1_000_000L);
    out.write(Long.toString(in.transferTo(OutputStream.nullOutputStream())).getBytes());
  }
}
