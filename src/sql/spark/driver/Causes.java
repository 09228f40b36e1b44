// The facts of a failure. failures.ts decides what they mean.
package vecferry;

import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import org.apache.spark.SparkThrowable;
import org.apache.spark.sql.AnalysisException;

class Causes {
  /** A chain of causes can be a ring. */
  private static final int MOST = 20;

  /** The outermost comes first. */
  static void list(Throwable error, ArrayNode causes) {
    for (Throwable cause = error; cause != null && causes.size() < MOST; cause = cause.getCause()) {
      describe(cause, causes.addObject());
    }
  }

  private static void describe(Throwable error, ObjectNode cause) {
    boolean isAnalysis = error instanceof AnalysisException;
    // The full message of an analysis error ends in the whole plan.
    String message = isAnalysis ? ((AnalysisException) error).getSimpleMessage() : error.getMessage();
    cause.put("type", error.getClass().getName());
    cause.put("message", message == null ? "" : message);
    cause.put("origin", origin(error));
    cause.put("isAnalysis", isAnalysis);
    if (error instanceof SparkThrowable) {
      cause.put("condition", ((SparkThrowable) error).getErrorClass());
      cause.put("sqlState", ((SparkThrowable) error).getSqlState());
    } else if (error instanceof Refusal) {
      cause.put("condition", ((Refusal) error).condition);
    }
  }

  /** The innermost class on the stack that is not Java's own. */
  private static String origin(Throwable error) {
    for (StackTraceElement frame : error.getStackTrace()) {
      if (!frame.getClassName().matches("(java|jdk|sun)\\..*")) {
        return frame.getClassName();
      }
    }
    return "";
  }
}
