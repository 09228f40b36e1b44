// Views of Parquet files, in which each row knows its file and its place.
package vecferry;

import com.fasterxml.jackson.databind.JsonNode;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.execution.datasources.HadoopFsRelation;
import org.apache.spark.sql.execution.datasources.LogicalRelation;
import org.apache.spark.sql.execution.datasources.PartitioningAwareFileIndex;
import org.apache.spark.sql.functions;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.StructType;
import scala.collection.Iterator;

class Inputs {
  private final SparkSession spark;
  private long bytes;

  Inputs(SparkSession spark) {
    this.spark = spark;
  }

  /**
   * Hadoop's usual local file system leaves .crc files beside ours, and cannot open a name with a colon. Its S3
   * client needs that one for its buffers, so this is only for a path on disk.
   */
  static Map plainDisk(String path) {
    Map options = new HashMap();
    if (path.startsWith("file:")) {
      options.put("fs.file.impl", "org.apache.hadoop.fs.RawLocalFileSystem");
      options.put("fs.file.impl.disable.cache", "true");
    }
    return options;
  }

  /** Names reach the tasks as Hadoop settings, where ${user.name} is expanded: such a column would be read as null. */
  static void checkLiteral(SparkSession spark, String name) {
    if (!name.contains("${")) {
      return;
    }
    Configuration probe = new Configuration(spark.sparkContext().hadoopConfiguration());
    probe.set("vecferry.probe", name);
    if (!name.equals(probe.get("vecferry.probe"))) {
      int start = name.indexOf("${");
      throw new Refusal("variable", name.substring(start, name.indexOf("}", start) + 1));
    }
  }

  /** The size of all files so far. */
  long bytes() {
    return bytes;
  }

  void add(JsonNode request) {
    String[] paths = Channel.texts(request, "paths");
    HashMap numbers = new HashMap();
    for (int index = 0; index < paths.length; index++) {
      if (numbers.put(FileNumber.keyOf(new Path(paths[index]).toUri()), Integer.valueOf(index)) != null) {
        throw new Refusal("skipped", paths[index]);
      }
    }
    String columns = Channel.text(request, "columns");
    checkLiteral(spark, columns);
    Dataset files = spark.read()
        .schema(columns.isEmpty() ? new StructType() : StructType.fromDDL(columns))
        .options(plainDisk(paths[0]))
        .option("__globPaths__", "false")
        // It also keeps folders named a=b from becoming columns.
        .option("recursiveFileLookup", "true")
        .parquet(paths);
    checkListing(files, paths);
    Column metadata = files.metadataColumn("_metadata");
    Column number = functions.udf(new FileNumber(numbers), DataTypes.IntegerType)
        .apply(new Column[] {metadata.getField("file_path")});
    Column[] all = {
      functions.col("*"),
      number.alias(Channel.text(request, "fileColumn")),
      metadata.getField("row_index").alias(Channel.text(request, "placeColumn"))
    };
    files.select(all).createOrReplaceTempView(Channel.text(request, "view"));
  }

  /** Spark passes over some files without a word, by their names or because they are empty. */
  private void checkListing(Dataset files, String[] paths) {
    LogicalRelation plan = (LogicalRelation) files.queryExecution().analyzed();
    PartitioningAwareFileIndex index = (PartitioningAwareFileIndex) ((HadoopFsRelation) plan.relation()).location();
    Set listed = new HashSet();
    for (Iterator each = ((scala.collection.Iterable) index.allFiles()).iterator(); each.hasNext(); ) {
      FileStatus file = (FileStatus) each.next();
      if (file.getLen() > 0 && !file.getPath().getName().matches("(?s)[_.].*")) {
        listed.add(FileNumber.keyOf(file.getPath().toUri()));
        bytes += file.getLen();
      }
    }
    for (String path : paths) {
      if (!listed.contains(FileNumber.keyOf(new Path(path).toUri()))) {
        throw new Refusal("skipped", path);
      }
    }
  }
}
