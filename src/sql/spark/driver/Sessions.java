// Starts the application, and gives it vecferry's functions.
package vecferry;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.File;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.URI;
import java.util.Iterator;
import org.apache.spark.SparkConf;
import org.apache.spark.SparkContext;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.types.DataTypes;

class Sessions {
  private static final String STANDALONE = "spark://";
  private static final int CONNECT_MS = 10000;

  /** `secrets` are the settings that were kept off the command line. */
  static SparkSession open(JsonNode secrets, File jar) throws Exception {
    SparkConf conf = new SparkConf();
    for (Iterator keys = secrets.fieldNames(); keys.hasNext(); ) {
      String key = (String) keys.next();
      conf.set(key, Channel.text(secrets, key));
    }
    checkMaster(conf.get("spark.master", ""));
    SparkContext context = new SparkContext(conf);
    context.addJar(jar.toURI().toString());
    SparkSession spark = SparkSession.builder().getOrCreate();
    spark.udf().register("vecferry_murmur3", new Murmur3(), DataTypes.LongType);
    spark.udf().register("vecferry_xxh3", new Xxh3(), DataTypes.LongType);
    return spark;
  }

  /** Spark would try for a minute, and then fail with an error about something else. */
  private static void checkMaster(String master) throws Exception {
    if (!master.startsWith(STANDALONE)) {
      return;
    }
    IOException last = null;
    for (String address : master.substring(STANDALONE.length()).split(",")) {
      URI uri = new URI(STANDALONE + address);
      if (uri.getHost() == null || uri.getPort() < 0) {
        throw new Refusal("master", master + " is not of the form spark://HOST:PORT");
      }
      Socket socket = new Socket();
      try {
        socket.connect(new InetSocketAddress(uri.getHost(), uri.getPort()), CONNECT_MS);
        return;
      } catch (IOException error) {
        last = error;
      } finally {
        socket.close();
      }
    }
    throw new Refusal("master", master + ": " + last);
  }
}
