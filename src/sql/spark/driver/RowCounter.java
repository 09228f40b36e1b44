package vecferry;

import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import org.apache.spark.sql.execution.QueryExecution;
import org.apache.spark.sql.execution.adaptive.AdaptiveSparkPlanExec;
import org.apache.spark.sql.execution.adaptive.QueryStageExec;
import org.apache.spark.sql.execution.command.DataWritingCommandExec;
import org.apache.spark.sql.util.QueryExecutionListener;
import org.apache.spark.util.AccumulatorV2;

/**
 * Hears how many rows each write has made. Spark adds that up from the one committed attempt of each task, whereas
 * an accumulator or an observation would count a retried task twice.
 */
public class RowCounter implements QueryExecutionListener {
  private static final long WAIT_SECONDS = 120;

  private final BlockingQueue counts = new LinkedBlockingQueue();

  /** Call it once after each write that succeeded. */
  long take() throws InterruptedException {
    Long count = (Long) counts.poll(WAIT_SECONDS, TimeUnit.SECONDS);
    if (count == null) {
      throw new IllegalStateException("Spark did not report how many rows it wrote");
    }
    return count.longValue();
  }

  public void onSuccess(String action, QueryExecution execution, long nanoseconds) {
    Object plan = execution.executedPlan();
    if (plan instanceof AdaptiveSparkPlanExec) {
      plan = ((AdaptiveSparkPlanExec) plan).executedPlan();
    }
    if (plan instanceof QueryStageExec) {
      plan = ((QueryStageExec) plan).plan();
    }
    if (plan instanceof DataWritingCommandExec) {
      scala.collection.Map metrics = ((DataWritingCommandExec) plan).metrics();
      counts.add(((AccumulatorV2) metrics.apply("numOutputRows")).value());
    }
  }

  public void onFailure(String action, QueryExecution execution, Exception error) {}
}
