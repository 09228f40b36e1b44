// Returns vecferry's requests one at a time, and ends the application when its input ends.
package vecferry;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.File;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import org.apache.commons.io.FileUtils;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;

public class Server implements Runnable {
  /** How long an orderly stop may take. process.ts waits longer. */
  private static final long STOP_MS = 10000;

  private final Channel channel = new Channel();
  private final BlockingQueue requests = new LinkedBlockingQueue();
  private final File scratch;
  private final File jar;
  private volatile Watcher watcher;
  private volatile SparkSession spark;
  private Queries queries;
  private Inputs inputs;
  private Outputs outputs;

  public Server(File scratch, File jar) {
    this.scratch = scratch;
    this.jar = jar;
  }

  public void run() {
    new Thread("vecferry-input") {
      public void run() {
        listen();
      }
    }.start();
    try {
      while (true) {
        channel.send(answer((JsonNode) requests.take()));
      }
    } catch (Throwable error) {
      error.printStackTrace();
      exit(1);
    }
  }

  /** On a thread of its own, so that it sees the input end while Spark starts or works. */
  void listen() {
    try {
      for (JsonNode request = channel.receive(); request != null; request = channel.receive()) {
        requests.add(request);
      }
    } catch (Throwable error) {
      error.printStackTrace();
    }
    exit(0);
  }

  private ObjectNode answer(JsonNode request) {
    try {
      ObjectNode reply = channel.message("done");
      perform(request, reply);
      return reply;
    } catch (Throwable error) {
      ObjectNode reply = channel.message("failed");
      Causes.list(error, reply.putArray("causes"));
      return reply;
    } finally {
      if (watcher != null) {
        watcher.end();
      }
    }
  }

  private void perform(JsonNode request, ObjectNode reply) throws Exception {
    String call = Channel.text(request, "call");
    if (call.equals("start")) {
      start((JsonNode) request.get("secrets"));
      return;
    }
    watcher.begin();
    String query = Channel.text(request, "query");
    if (call.equals("addFiles")) {
      inputs.add(request);
    } else if (call.equals("addView")) {
      queries.rows(query).createOrReplaceTempView(Channel.text(request, "view"));
    } else if (call.equals("describe")) {
      reply.put("schema", queries.rows(query).schema().json());
    } else if (call.equals("firstRow")) {
      putFirst(queries.rows(query).takeAsList(1), reply);
    } else {
      reply.put("rows", outputs.write(queries.rows(query), request, inputs.bytes()));
    }
  }

  private void start(JsonNode secrets) throws Exception {
    spark = Sessions.open(secrets, jar);
    queries = new Queries(spark);
    inputs = new Inputs(spark);
    outputs = new Outputs(spark);
    watcher = Watcher.attach(spark.sparkContext(), channel);
  }

  private static void putFirst(List rows, ObjectNode reply) {
    if (rows.isEmpty()) {
      return;
    }
    Row row = (Row) rows.get(0);
    ArrayNode values = reply.putArray("row");
    for (int index = 0; index < row.length(); index++) {
      values.add(row.isNullAt(index) ? (String) null : row.get(index).toString());
    }
  }

  private void exit(final int status) {
    new Thread("vecferry-deadline") {
      public void run() {
        try {
          Thread.sleep(STOP_MS);
        } catch (InterruptedException ignored) {
          // Then it ends sooner.
        }
        removeScratch();
        Runtime.getRuntime().halt(status);
      }
    }.start();
    try {
      if (watcher != null) {
        watcher.cancel();
      }
      if (spark != null) {
        spark.stop();
      }
    } catch (Throwable error) {
      error.printStackTrace();
    }
    removeScratch();
    System.exit(status);
  }

  /** vecferry removes it too, unless it was killed. */
  void removeScratch() {
    FileUtils.deleteQuietly(scratch);
  }
}
