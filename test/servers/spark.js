// A real standalone Spark cluster on loopback: a master and two workers of one core each.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pythonEnvironment } from '../../scripts/python.js';
import { freePort, HOST, startProcess } from './process.js';

const WORKERS = 2;
/** Processes this short-lived never earn back the optimising compiler, or a parallel collector's threads. */
const QUICK_JVM = '-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData';
/** The driver goes on verifying, since it loads vecferry's own classes. */
export const UNVERIFIED_JVM = `${QUICK_JVM} -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote`;

const CONF = {
  'spark.driver.host': HOST,
  'spark.driver.bindAddress': HOST,
  'spark.driver.memory': '512m',
  'spark.driver.extraJavaOptions': QUICK_JVM,
  'spark.executor.memory': '512m',
  'spark.executor.extraJavaOptions': UNVERIFIED_JVM,
  'spark.ui.enabled': 'false',
  'spark.sql.shuffle.partitions': '4',
  'spark.locality.wait': '0',
  // By default, a fetch from a killed executor is tried for 15 s.
  'spark.shuffle.io.maxRetries': '0',
};

function installedHome() {
  const code =
    'from importlib.util import find_spec; print(find_spec("pyspark").submodule_search_locations[0])';
  return execFileSync(join(pythonEnvironment('spark'), 'python'), ['-c', code], { encoding: 'utf8' }).trim();
}

/** `name` is `master.Master` or `worker.Worker`. All that it writes goes into its own folder. */
function startDaemon(env, name, webPort, args) {
  return startProcess((folder, port) => ({
    command: join(env.SPARK_HOME, 'bin/spark-class'),
    args: [
      `org.apache.spark.deploy.${name}`,
      '--host',
      HOST,
      '--port',
      port,
      '--webui-port',
      webPort,
      ...args,
    ].map(String),
    env: {
      ...env,
      SPARK_DAEMON_MEMORY: '256m',
      SPARK_DAEMON_JAVA_OPTS: `${UNVERIFIED_JVM} -Djava.io.tmpdir=${folder} -Dspark.master.rest.enabled=false`,
      SPARK_WORKER_DIR: join(folder, 'work'),
      SPARK_LOCAL_DIRS: folder,
    },
  }));
}

/**
 * Gives `{ master, conf, env, killWorker, applications, stop }`. A job needs `conf` and `env` to run on it.
 * `killWorker(index)` kills that worker and its executor with SIGKILL, for good. `applications()` gives
 * `{ running, finished }`, each a list of the master's `{ id, name, state, cores }`.
 */
export async function startSpark() {
  const env = {
    SPARK_HOME: process.env.VECFERRY_TEST_SPARK_HOME ?? installedHome(),
    SPARK_LOCAL_IP: HOST,
    SPARK_LOCAL_HOSTNAME: HOST,
    SPARK_LAUNCHER_OPTS: QUICK_JVM,
  };
  const webPort = await freePort();
  const status = async () => (await fetch(`http://${HOST}:${webPort}/json/`)).json();
  const server = await startDaemon(env, 'master.Master', webPort, []);
  const master = `spark://${HOST}:${server.port}`;
  const workers = Array.from({ length: WORKERS }, async () =>
    startDaemon(env, 'worker.Worker', await freePort(), ['--cores', 1, '--memory', '1g', master]),
  );
  const killWorker = async (index) => (await workers[index]).stop();
  const stop = async () => {
    await Promise.allSettled([server.stop(), ...workers.map((_, index) => killWorker(index))]);
  };
  try {
    await Promise.all(workers);
    const alive = async () => (await status().catch(() => undefined))?.aliveworkers;
    for (const deadline = Date.now() + 120_000; (await alive()) !== WORKERS; await sleep(200)) {
      if (Date.now() > deadline) {
        throw new Error("Spark's workers did not join their master");
      }
    }
  } catch (error) {
    await stop();
    throw error;
  }
  const applications = async () => {
    const { activeapps, completedapps } = await status();
    return { running: activeapps, finished: completedapps };
  };
  return { master, conf: CONF, env, killWorker, applications, stop };
}
