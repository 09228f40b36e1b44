// Finds the user's spark-submit, and builds the command line that makes it run the Java code in driver/.
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { invalid } from '../../core/errors.js';
import { packageFile } from '../../core/system/package.js';

const SOURCES = packageFile('dist/src/sql/spark/driver');
const INSTALL =
  'install Spark 3.5 or later (pip install pyspark will do), and set SPARK_HOME or put spark-submit on the PATH';
/** The driver runs in a folder of its own, where a relative path would mean something else. */
const FOLDER_VARIABLES = ['SPARK_HOME', 'SPARK_CONF_DIR', 'JAVA_HOME', 'HADOOP_CONF_DIR', 'YARN_CONF_DIR'];

export interface Application {
  /** Undefined leaves it to spark-defaults.conf, and failing that to Spark's local mode. */
  readonly master: string | undefined;
  readonly appName: string;
  readonly conf: Readonly<Record<string, string>>;
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function findLauncher(env: NodeJS.ProcessEnv): string {
  if (process.platform === 'win32') {
    throw invalid('vecferry cannot start Spark on Windows', 'run it in WSL, or use the DuckDB engine');
  }
  const folders = env.SPARK_HOME ? [join(env.SPARK_HOME, 'bin')] : (env.PATH ?? '').split(delimiter);
  const launcher = folders
    .filter(Boolean)
    .map((folder) => resolve(folder, 'spark-submit'))
    .find(isProgram);
  if (launcher === undefined) {
    const why = env.SPARK_HOME
      ? `SPARK_HOME is ${env.SPARK_HOME}, which has no bin/spark-submit`
      : 'SPARK_HOME is not set, and spark-submit is not on the PATH';
    throw invalid(`cannot find Spark: ${why}`, INSTALL);
  }
  return launcher;
}

/** `scratch` is a folder that the driver may fill, and removes. */
export function launcherArguments({ master, appName, conf }: Application, scratch: string): string[] {
  return [
    ...(master === undefined ? [] : ['--master', master]),
    ...['--deploy-mode', 'client', '--name', appName],
    ...Object.entries(conf).flatMap(([key, value]) => ['--conf', `${key}=${value}`]),
    // spark-internal stands for the application's jar, when the class is in Spark's own.
    ...['--class', 'org.codehaus.janino.SimpleCompiler', 'spark-internal'],
    ...[join(SOURCES, 'Driver.java'), 'Driver', SOURCES, scratch],
  ];
}

export function launcherEnvironment(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const result = { ...env };
  for (const name of FOLDER_VARIABLES) {
    result[name] &&= resolve(result[name]);
  }
  // It would turn the launcher to Spark Connect.
  delete result.SPARK_REMOTE;
  // In an ASCII locale, Java cannot open a file whose name is not ASCII.
  if (!/utf-?8/i.test(env.LC_ALL || env.LC_CTYPE || env.LANG || '')) {
    result.LC_ALL = 'C.UTF-8';
  }
  return result;
}
