// The settings that Spark is started with: the user's, and those that keep rows exact.
import { invalid } from '../../core/errors.js';

type Conf = Readonly<Record<string, string>>;

/** Settings that override spark-defaults.conf, and that a job may not contradict. Each group's key is its reason. */
const FORCED: Readonly<Record<string, Conf>> = {
  'a bad cast, an overflow or a repeated map key must fail, and not change a value': {
    'spark.sql.ansi.enabled': 'true',
    'spark.sql.mapKeyDedupPolicy': 'EXCEPTION',
  },
  'dates and times must keep their values': {
    'spark.sql.session.timeZone': 'UTC',
    'spark.sql.timestampType': 'TIMESTAMP_LTZ',
    'spark.sql.legacy.timeParserPolicy': 'CORRECTED',
    'spark.sql.parquet.outputTimestampType': 'TIMESTAMP_MICROS',
    'spark.sql.parquet.datetimeRebaseModeInRead': 'CORRECTED',
    'spark.sql.parquet.datetimeRebaseModeInWrite': 'CORRECTED',
    'spark.sql.parquet.int96RebaseModeInRead': 'CORRECTED',
    'spark.sql.parquet.int96RebaseModeInWrite': 'CORRECTED',
    'spark.sql.parquet.int96TimestampConversion': 'false',
  },
  'the rows of a file that cannot be read must not go missing': {
    'spark.sql.files.ignoreCorruptFiles': 'false',
    'spark.sql.files.ignoreMissingFiles': 'false',
    'spark.files.ignoreCorruptFiles': 'false',
    'spark.files.ignoreMissingFiles': 'false',
  },
  "Parquet's statistics leave NaN out, so trusting them loses rows": {
    'spark.sql.parquet.filterPushdown': 'false',
    'spark.sql.parquet.aggregatePushdown': 'false',
  },
  'the queries that vecferry writes must mean what they say': {
    'spark.sql.parser.escapedStringLiterals': 'false',
    'spark.sql.parser.quotedRegexColumnNames': 'false',
    'spark.sql.ansi.doubleQuotedIdentifiers': 'false',
    'spark.sql.ansi.enforceReservedKeywords': 'false',
    'spark.sql.variable.substitute': 'false',
    'spark.sql.orderByOrdinal': 'true',
    'spark.sql.groupByOrdinal': 'true',
  },
  'Parquet files must be read and written in their standard form, by name and in order': {
    'spark.sql.parquet.writeLegacyFormat': 'false',
    'spark.sql.parquet.fieldId.read.enabled': 'false',
    'spark.sql.sources.useV1SourceList': 'avro,csv,json,kafka,orc,parquet,text',
    'spark.sql.maxConcurrentOutputFileWriters': '0',
  },
  'a task that is run again must neither lose nor double rows': {
    'spark.sql.execution.sortBeforeRepartition': 'true',
    'spark.hadoop.mapreduce.fileoutputcommitter.algorithm.version': '1',
  },
  "vecferry talks to Spark's driver, which must therefore run on this machine": {
    'spark.submit.deployMode': 'client',
    'spark.api.mode': 'classic',
  },
  "vecferry reads Spark's messages": { 'spark.sql.error.messageFormat': 'PRETTY' },
};

const DEFAULTS: Conf = {
  'spark.sql.catalogImplementation': 'in-memory',
  'spark.log.level': 'WARN',
  'spark.ui.showConsoleProgress': 'false',
  // There is one session, so nothing to keep apart, and executors would ask the driver for each class.
  'spark.sql.artifact.isolation.enabled': 'false',
  // In an ASCII locale, Java cannot open a file whose name is not ASCII.
  'spark.executorEnv.LC_ALL': 'C.UTF-8',
};

const SECRET_KEY = /secret|passw(or)?d|token|credential|(access|account|api|private|encryption)[._-]?key/i;

export interface LaunchConf {
  /** For the command line. */
  readonly open: Conf;
  /** For the driver's input, since anyone on the machine can read a command line. */
  readonly secrets: Conf;
}

function checkKey(key: string): void {
  if (!/^spark\.[^=\s]+$/.test(key)) {
    throw invalid(
      `engine.conf: ${JSON.stringify(key.replace(/=.*/s, '=…'))} is not the name of a Spark setting`,
      "names start with spark., and those of Hadoop's settings with spark.hadoop.",
    );
  }
  if (key === 'spark.remote') {
    throw invalid(
      'engine.conf: spark.remote is for Spark Connect, which vecferry does not use',
      'set engine.master',
    );
  }
}

/** Throws if `conf` contradicts a forced setting. */
export function launchConf(conf: Conf): LaunchConf {
  Object.keys(conf).forEach(checkKey);
  const all = { ...DEFAULTS, ...conf };
  for (const [reason, group] of Object.entries(FORCED)) {
    for (const [key, value] of Object.entries(group)) {
      if (Object.hasOwn(conf, key) && conf[key].trim().toLowerCase() !== value.toLowerCase()) {
        throw invalid(`engine.conf: ${key} must be ${value}, because ${reason}`, 'leave this setting out');
      }
      all[key] = value;
    }
  }
  const entries = Object.entries(all);
  return {
    open: Object.fromEntries(entries.filter(([key]) => !SECRET_KEY.test(key))),
    secrets: Object.fromEntries(entries.filter(([key]) => SECRET_KEY.test(key))),
  };
}

/** The values that no message may hold, longest first, as one may contain another. True and false are no secrets. */
export function secretValues({ secrets }: LaunchConf): string[] {
  // A key of several lines reaches the log line by line.
  return Object.values(secrets)
    .flatMap((value) => value.split(/\r?\n/))
    .filter((value) => !/^(true|false)$/i.test(value))
    .sort((left, right) => right.length - left.length);
}
