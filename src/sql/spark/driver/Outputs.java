// Writes a query's rows as Parquet files of the wanted size and order.
package vecferry;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.HashMap;
import java.util.Map;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.functions;

class Outputs {
  private static final String ORDER = "vecferry_write_order";
  private static final String VIEW = "vecferry_write_rows";
  private static final String ADAPTIVE = "spark.sql.adaptive.";
  /** What a task reads by default, and so about the most that it writes. */
  private static final long TASK_BYTES = 128L << 20;
  private static final long MOST_TASKS = 20000;

  private final SparkSession spark;
  private final RowCounter counter = new RowCounter();

  Outputs(SparkSession spark) {
    this.spark = spark;
    spark.listenerManager().register(counter);
  }

  long write(Dataset rows, JsonNode request, long inputBytes) throws Exception {
    String[] folders = Channel.texts(request, "partitionBy");
    Inputs.checkLiteral(spark, Channel.text(request, "folder"));
    Inputs.checkLiteral(spark, rows.schema().json());
    // Zero stands for no limit.
    long fileBytes = ((JsonNode) request.get("fileBytes")).asLong(0);
    Map before = swapSettings(fileBytes == 0 ? new HashMap() : sizing(fileBytes, inputBytes));
    try {
      arrange(rows, folders, fileBytes, ((JsonNode) request.get("isOrdered")).asBoolean())
          .write()
          .options(Inputs.plainDisk(Channel.text(request, "folder")))
          .option("compression", Channel.text(request, "compression"))
          .option("parquet.block.size", Channel.text(request, "rowGroupBytes"))
          // By default a row group's size is first looked at after 100 rows, which may be 100 videos.
          .option("parquet.page.size.row.check.min", "8")
          .option("maxRecordsPerFile", "0")
          .option("mapreduce.fileoutputcommitter.marksuccessfuljobs", "false")
          .partitionBy(folders)
          .parquet(Channel.text(request, "folder"));
      return counter.take();
    } finally {
      swapSettings(before);
    }
  }

  /** A task writes one file in each folder, so files are sized by what a shuffle gives each task. */
  private Map sizing(long fileBytes, long inputBytes) {
    long usual = Long.parseLong(spark.conf().get("spark.sql.shuffle.partitions"));
    long pieces = Math.max(usual, Math.min(MOST_TASKS, 2 * inputBytes / fileBytes));
    long least = Math.min(1L << 20, fileBytes / 5 + 1);
    Map settings = new HashMap();
    settings.put(ADAPTIVE + "advisoryPartitionSizeInBytes", String.valueOf(fileBytes));
    settings.put(ADAPTIVE + "coalescePartitions.initialPartitionNum", String.valueOf(pieces));
    settings.put(ADAPTIVE + "coalescePartitions.minPartitionSize", String.valueOf(least));
    // It would give each task all that one task before it made, however much that is.
    settings.put(ADAPTIVE + "localShuffleReader.enabled", "false");
    return settings;
  }

  /** Gives the values that were there. Null stands for a setting that is not set. */
  private Map swapSettings(Map settings) {
    Map before = new HashMap();
    for (Object each : settings.keySet()) {
      String key = (String) each;
      before.put(key, spark.conf().get(key, (String) null));
      if (settings.get(key) == null) {
        spark.conf().unset(key);
      } else {
        spark.conf().set(key, (String) settings.get(key));
      }
    }
    return before;
  }

  private Dataset arrange(Dataset rows, String[] folders, long fileBytes, boolean isOrdered) {
    if (folders.length == 0 && fileBytes > 0 && (isOrdered || fileBytes >= TASK_BYTES)) {
      return rows;
    }
    if (!isOrdered) {
      return gather(rows, folders, fileBytes);
    }
    // A shuffle forgets the order, and so may coalesce(1). The rows are numbered, to be sorted again after it.
    // No row's task depends on its number, which a retried task may give out differently among equal rows.
    Dataset numbered = rows.withColumn(ORDER, functions.monotonically_increasing_id());
    Column[] order = new Column[folders.length + 1];
    for (int index = 0; index < folders.length; index++) {
      order[index] = functions.col(quote(folders[index]));
    }
    order[folders.length] = functions.col(ORDER);
    return gather(numbered, folders, fileBytes).sortWithinPartitions(order).drop(ORDER);
  }

  /** REBALANCE cuts a large folder between the tasks that fed it, in their order. */
  private Dataset gather(Dataset rows, String[] folders, long fileBytes) {
    StringBuilder columns = new StringBuilder();
    for (String folder : folders) {
      columns.append(columns.length() == 0 ? "(" : ", ").append(quote(folder));
    }
    String whole = folders.length == 0 ? "REPARTITION(1)" : "REPARTITION";
    String hint = (fileBytes == 0 ? whole : "REBALANCE") + (folders.length == 0 ? "" : columns.toString() + ")");
    rows.createOrReplaceTempView(VIEW);
    return spark.sql("SELECT /*+ " + hint + " */ * FROM " + VIEW);
  }

  private static String quote(String name) {
    return "`" + name.replace("`", "``") + "`";
  }
}
