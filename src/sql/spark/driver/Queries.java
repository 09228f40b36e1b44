package vecferry;

import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.parser.ParseException;
import org.apache.spark.sql.catalyst.parser.ParserInterface;

/** Spark runs a command as soon as it is given one, so text must prove to be a query first. */
class Queries {
  private final SparkSession spark;

  Queries(SparkSession spark) {
    this.spark = spark;
  }

  /** Reads no row. */
  Dataset rows(String query) throws Exception {
    ParserInterface parser = spark.sessionState().sqlParser();
    parser.parsePlan(query);
    try {
      // Of all statements, only a query may also stand in parentheses.
      parser.parsePlan("(" + query.replaceFirst(";(?:[\\s;]|--[^\\n'\"`]*+)*+\\z", "") + "\n)");
    } catch (ParseException error) {
      throw new Refusal("command", "only a query, such as SELECT, can be run here, and this is a command");
    }
    return spark.sql(query);
  }
}
