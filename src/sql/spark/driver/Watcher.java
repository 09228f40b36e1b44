// Tells vecferry how far the present call has come, and what becomes of the executors.
package vecferry;

import com.fasterxml.jackson.databind.node.ObjectNode;
import java.util.HashMap;
import java.util.Map;
import java.util.Timer;
import java.util.TimerTask;
import org.apache.spark.SparkContext;
import org.apache.spark.scheduler.SparkListener;
import org.apache.spark.scheduler.SparkListenerExecutorRemoved;
import org.apache.spark.scheduler.SparkListenerStageSubmitted;
import org.apache.spark.scheduler.SparkListenerTaskEnd;
import org.apache.spark.scheduler.SparkListenerTaskStart;

public class Watcher extends SparkListener {
  /** Events come late, so each stage carries the number of its call. */
  private static final String CALL = "vecferry.call";
  private static final long TICK_MS = 250;
  private static final long CANCEL_MS = 2000;

  private final SparkContext context;
  private final Channel channel;
  /** From a stage's id to its finished tasks and all its tasks. */
  private final Map stages = new HashMap();
  private int call;
  private int running;
  private boolean isBusy;
  private boolean isCancelled;

  private Watcher(SparkContext context, Channel channel) {
    this.context = context;
    this.channel = channel;
  }

  static Watcher attach(SparkContext context, Channel channel) {
    final Watcher watcher = new Watcher(context, channel);
    context.addSparkListener(watcher);
    TimerTask tick = new TimerTask() {
      public void run() {
        watcher.report();
      }
    };
    new Timer("vecferry-progress", true).schedule(tick, TICK_MS, TICK_MS);
    return watcher;
  }

  /** On the thread that will run the call. */
  synchronized void begin() {
    call++;
    stages.clear();
    isBusy = true;
    context.setJobGroup("vecferry", "vecferry", true);
    context.setLocalProperty(CALL, String.valueOf(call));
  }

  synchronized void end() {
    report();
    isBusy = false;
  }

  /** Waits a little for the tasks to end, so that they write nothing into a folder that is about to be removed. */
  void cancel() throws InterruptedException {
    synchronized (this) {
      isCancelled = true;
    }
    if (context.isStopped()) {
      return;
    }
    long deadline = System.currentTimeMillis() + CANCEL_MS;
    while (isWorking() && System.currentTimeMillis() < deadline) {
      // Again each time, since a query may be between two of its jobs.
      context.cancelAllJobs();
      Thread.sleep(50);
    }
  }

  private synchronized boolean isWorking() {
    return isBusy || running > 0;
  }

  synchronized void report() {
    if (!isBusy || context.isStopped()) {
      return;
    }
    int finished = 0;
    int total = 0;
    for (Object stage : stages.values()) {
      finished += ((int[]) stage)[0];
      total += ((int[]) stage)[1];
    }
    // The driver is among them, and does the work itself in local mode.
    boolean hasExecutor = context.isLocal() || context.statusTracker().getExecutorInfos().length > 1;
    ObjectNode tasks = channel.message("tasks").put("finished", finished).put("total", total);
    channel.send(tasks.put("hasExecutor", hasExecutor));
  }

  public synchronized void onStageSubmitted(SparkListenerStageSubmitted event) {
    if (event.properties() == null || !String.valueOf(call).equals(event.properties().getProperty(CALL))) {
      return;
    }
    // A stage that is run again has only the tasks whose output was lost.
    Integer id = Integer.valueOf(event.stageInfo().stageId());
    int left = event.stageInfo().numTasks();
    int total = stages.containsKey(id) ? Math.max(left, ((int[]) stages.get(id))[1]) : left;
    stages.put(id, new int[] {total - left, total});
  }

  public synchronized void onTaskStart(SparkListenerTaskStart event) {
    running++;
  }

  public synchronized void onTaskEnd(SparkListenerTaskEnd event) {
    // A finished task ends a second time when its output is lost with its executor.
    boolean isLost = event.reason().toString().equals("Resubmitted");
    if (!isLost) {
      running--;
    }
    int[] stage = (int[]) stages.get(Integer.valueOf(event.stageId()));
    if (stage != null && isLost) {
      stage[0] = Math.max(0, stage[0] - 1);
    } else if (stage != null && event.taskInfo().successful()) {
      stage[0] = Math.min(stage[1], stage[0] + 1);
    }
  }

  public synchronized void onExecutorRemoved(SparkListenerExecutorRemoved event) {
    // Dynamic allocation gives idle executors back.
    if (!isCancelled && !event.reason().contains("killed by driver")) {
      channel.send(channel.message("lost").put("executor", event.executorId()).put("reason", event.reason()));
    }
  }
}
