// From Spark's exceptions and its log to errors that say what happened and what to do.
import { failed, invalid, type VecferryError } from '../../core/errors.js';
import { QueryFault, RowFault } from '../engine.js';
import type { Cause, Request } from './protocol.js';

const TAIL_LINES = 8;
const MAX_LINE = 400;

const FULL_DISK = /No space left on device|Disk quota exceeded|DiskOutOfSpace|DSQuotaExceeded/;
/** An executor's JVM ends with 52 when its heap is full. */
const NO_MEMORY =
  /OutOfMemoryError|exited with code 52\b|OOMKilled|exceeding (physical )?memory limits|Not enough memory/;
const NO_S3 = /(ClassNotFoundException|NoClassDefFoundError).*(s3a|amazon)|No FileSystem for scheme:? "?s3/i;
const UNREACHABLE =
  /FileNotFoundException|NoSuchFileException|AccessDeniedException|PATH_NOT_FOUND|FILE_NOT_EXIST|Mkdirs failed|Permission denied/;
const NO_MASTER =
  /All masters are unresponsive|Could not parse Master URL|Master must (either be|start with)/;
const LOST_TASK = /Lost task .*?\((\S+) executor (\d+)\)/;
const NO_JAVA = /JAVA_HOME is not set|java: (No such file|command not found)|Unable to locate a Java Runtime/;
const WRONG_JAVA = /UnsupportedClassVersionError|Unrecognized option: --add-/;

const HINTS = {
  master: 'check engine.master, and that the master is running and can be reached from this machine',
  reach:
    'engine.staging and the inputs must be reachable at the same path by this machine and by every executor',
  memory:
    'raise spark.executor.memory in engine.conf, or spark.driver.memory for the driver and for a local master; ' +
    'for wide rows, lower spark.sql.parquet.columnarReaderBatchSize',
  java: 'install a Java that this Spark runs on, such as 17, and set JAVA_HOME or put java on the PATH',
  other: "the executors' logs, in Spark's web UI or its history server, may tell more",
};

/** Without stack trace, the echoed query, or advice to turn off what vecferry turns on. */
function plainMessage({ message }: Cause): string {
  return message
    .replace(/\n+(== (SQL|DataFrame)|\s+at \S+\(|Driver stacktrace:).*/s, '')
    .replace(/ If necessary,? set "?spark\.sql\.ansi\.enabled"? to "?false"?.*? to bypass this error\./, '')
    .replace(/\sIf you want to remove the duplicated keys, you can set.*/s, '')
    .replace(/ SQLSTATE: \w{5}/, '')
    .replace(/; (line \d+) pos (\d+)$/, ' ($1, position $2)')
    .trim();
}

function withType(cause: Cause): string {
  const name = cause.type.replace(/.*[.$]/, '');
  const message = plainMessage(cause);
  return cause.condition || name === 'SparkException' ? message : [name, message].filter(Boolean).join(': ');
}

function isAboutRow({ type, origin, condition, sqlState, isAnalysis }: Cause): boolean {
  // Spark 3.5's raise_error, and some overflows in every version, are Java's own exceptions.
  const isBare =
    /^java\.(lang\.(Runtime|Arithmetic|NumberFormat)|time\..*)Exception$/.test(type) &&
    origin.startsWith('org.apache.spark.sql.catalyst.');
  return !isAnalysis && (isBare || condition === 'USER_RAISED_EXCEPTION' || /^2[123]/.test(sqlState ?? ''));
}

function isAboutFile({ message }: Cause): boolean {
  return /^(\[FAILED_READ_FILE|Encountered error while reading file|Parquet column cannot be)/.test(message);
}

function refusal({ condition, message }: Cause): Error | undefined {
  switch (condition) {
    case 'vecferry.command':
      return new QueryFault(message);
    case 'vecferry.master':
      return failed(`cannot reach the Spark master: ${message}`, HINTS.master);
    case 'vecferry.skipped':
      return invalid(
        `Spark would not read the rows of ${message} exactly once`,
        'it skips a file that is empty, or whose name starts with _ or . or ends in ._COPYING_; rename it, and list no file twice',
      );
    case 'vecferry.variable':
      return invalid(
        `Spark would take ${message} for one of Hadoop's variables`,
        'rename that column or folder',
      );
    case 'vecferry.stranger':
      return failed(`Spark read ${message}, which is none of the files that it was given`, HINTS.reach);
    default:
      return undefined;
  }
}

function fullDisk(causes: readonly Cause[], text: string, log: readonly string[]): VecferryError {
  // Spark 4 names the machine of a failed task only in its log.
  const executor = [text, ...log.toReversed()].map((each) => LOST_TASK.exec(each)).find(Boolean);
  const machine = executor ? ` on ${executor[1]} (executor ${executor[2]})` : '';
  const words = FULL_DISK.exec(text)?.[0];
  // Spark's own temporary files do not go through Hadoop.
  return causes.some(({ origin }) => /^org\.apache\.(hadoop|parquet)\./.test(origin))
    ? failed(
        `the disk is full where Spark writes its result${machine}: ${words}`,
        'free some space there, or point engine.staging at a place that has it',
      )
    : failed(
        `the disk is full where Spark keeps temporary data${machine}: ${words}`,
        "free some space there, or point the workers' SPARK_LOCAL_DIRS, or spark.local.dir for a local master, at a larger disk",
      );
}

/** A full disk, a lack of memory or missing jars. These may come wrapped in any exception, or only as text. */
function machineFailure(
  causes: readonly Cause[],
  text: string,
  real: string,
  log: readonly string[],
): VecferryError | undefined {
  if (FULL_DISK.test(text)) {
    return fullDisk(causes, text, log);
  }
  if (NO_MEMORY.test(text)) {
    return failed(`Spark ran out of memory: ${real}`, HINTS.memory);
  }
  if (NO_S3.test(text)) {
    return invalid(
      `this Spark lacks the jars for S3: ${real}`,
      "set spark.jars.packages in engine.conf to org.apache.hadoop:hadoop-aws, in the version of Spark's hadoop-client jars",
    );
  }
  return undefined;
}

function masterFailure(log: readonly string[]): VecferryError | undefined {
  const line = log.find((each) => NO_MASTER.test(each));
  const words = line?.slice(line.search(NO_MASTER));
  return words === undefined ? undefined : failed(`cannot reach the Spark master: ${words}`, HINTS.master);
}

function faultOf(causes: readonly Cause[]): Error | undefined {
  // A file that cannot be decoded is no fault of the query's, nor of one row.
  if (causes.some(isAboutFile)) {
    return undefined;
  }
  const row = causes.find(isAboutRow);
  if (row) {
    return new RowFault(plainMessage(row));
  }
  const query = causes.find(({ isAnalysis, condition }) => isAnalysis && !condition?.startsWith('PATH_'));
  return query && new QueryFault(plainMessage(query));
}

/** For a call that Spark answered with an exception. */
export function callFailure(call: Request['call'], causes: readonly Cause[], log: readonly string[]): Error {
  const known =
    causes.map(refusal).find(Boolean) ?? (/start|addFiles/.test(call) ? undefined : faultOf(causes));
  if (known) {
    return known;
  }
  const text = causes.map(({ type, message }) => `${type}: ${message}`).join('\n');
  const root = causes[causes.length - 1];
  const file = causes.find(isAboutFile);
  const real = file && file !== root ? `${plainMessage(file)} ${withType(root)}` : withType(root);
  const machine = machineFailure(causes, text, real, log);
  if (machine) {
    return machine;
  }
  if (call === 'start') {
    return (
      masterFailure([root.message, ...log]) ??
      failed(`Spark did not start: ${real}`, 'check engine.master and engine.conf')
    );
  }
  return UNREACHABLE.test(text)
    ? failed(`Spark cannot reach a file: ${withType(root)}`, HINTS.reach)
    : failed(`Spark failed: ${real}`, HINTS.other);
}

/** The end of a log, to put after a message. Secrets must be out of it already, since it cuts lines. */
export function logTail(log: readonly string[], lines = TAIL_LINES): string {
  const tail = log.slice(-lines).map((line) => `\n  ${line.trim().slice(0, MAX_LINE)}`);
  return tail.length === 0 ? '' : `. Its log ends:${tail.join('')}`;
}

/** For a driver that ended by itself. */
export function driverFailure(call: Request['call'], how: string, log: readonly string[]): VecferryError {
  const text = log.slice(-TAIL_LINES).join('\n');
  const version = /vecferry cannot use Spark (\S+)/.exec(text)?.[1];
  if (version) {
    return invalid(`Spark ${version} is too old`, 'point SPARK_HOME at Spark 3.5 or later');
  }
  if (NO_JAVA.test(text) || WRONG_JAVA.test(text)) {
    const what = NO_JAVA.test(text) ? 'cannot find Java' : 'cannot run on this Java';
    return invalid(`Spark ${what}${logTail(log, 3)}`, HINTS.java);
  }
  const real = `${call === 'start' ? 'its launcher' : 'its driver'} ended ${how}${logTail(log)}`;
  // What a killed driver had logged is not why it ended.
  const known =
    masterFailure(log) ?? (how.startsWith('by ') ? undefined : machineFailure([], text, real, []));
  if (known) {
    return known;
  }
  return call === 'start'
    ? failed(
        `Spark did not start: ${real}`,
        'check engine.master and engine.conf, and that spark-submit works by itself',
      )
    : failed(
        `Spark failed: ${real}`,
        'run the job again; if this machine ran out of memory, lower spark.driver.memory',
      );
}
