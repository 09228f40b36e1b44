// Which of a job's steps become queries. The others go batch by batch, where a change feed and the ledger spare them
// unchanged rows, a stopped run carries on, and no temporary space is needed.
import { statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { plainSchema } from '../../core/columnar/plain.js';
import type { ParquetLayout } from '../../core/contracts/parquet-files.js';
import type { EngineSettings, Operation } from '../../core/contracts/relation.js';
import type { Source } from '../../core/contracts/source.js';
import type { Step } from '../../core/contracts/step.js';
import { isNested } from '../../formats/values/from-text.js';

/** Steps `start` to `end` (exclusive). */
export type Span = readonly [start: number, end: number];

interface JobFacts {
  readonly source: Source;
  readonly engine: EngineSettings;
  /** Set once the target is known to take an engine's files. */
  readonly layout: ParquetLayout | undefined;
}

/** Parquet files with no nested column. DuckDB moves vectors no faster than we do, in several times the memory. */
function isNarrowParquet({ parquet, schema }: Source): boolean {
  return parquet !== undefined && !plainSchema(schema).fields.some(isNested);
}

function freeBytes(folder: string): number {
  try {
    const { bavail, bsize } = statfsSync(folder);
    return bavail * bsize;
  } catch {
    return 0;
  }
}

/** From files on disk to one file, a query gives up nothing: the rows keep their order, and there is no checkpoint. */
function losesNothing(operations: readonly Operation[], { source, layout }: JobFacts): boolean {
  const sources = [
    source,
    ...operations.flatMap((operation) => (operation.kind === 'join' ? operation.source : [])),
  ];
  const files = sources.flatMap(({ parquet }) => parquet?.files ?? []);
  const bytes = files.reduce((sum, { size }) => sum + size, 0);
  return (
    layout?.partitionBy.length === 0 &&
    sources.every(isNarrowParquet) &&
    files.every(({ url }) => !url.startsWith('s3:')) &&
    bytes <= Math.min(layout.fileBytes, freeBytes(tmpdir()) / 8)
  );
}

function isQuery(steps: readonly Step[], [start, end]: Span, facts: JobFacts): boolean {
  const { source, engine } = facts;
  const own = steps.slice(start, end);
  const operations = own.flatMap(({ relation }) => relation?.operations ?? []);
  if (own.some(({ relation }) => relation?.needsAllRows)) {
    return true;
  }
  if (operations.every(({ kind }) => kind === 'columns')) {
    return false;
  }
  const hashes = operations.some(({ kind }) => kind === 'hash') && isNarrowParquet(source);
  const readsFiles = start === 0 && source.parquet !== undefined;
  return (
    (engine.kind === 'spark' && (start === 0 || operations.some(({ kind }) => kind === 'join'))) ||
    (readsFiles && (engine.isNamed || hashes || (end === steps.length && losesNothing(operations, facts))))
  );
}

/** The runs of neighbouring relational steps that become queries, in order. */
export function findQueries(steps: readonly Step[], facts: JobFacts): Span[] {
  const starts = [...steps.keys()].filter((place) => steps[place].relation && !steps[place - 1]?.relation);
  const endOf = (start: number): number =>
    [...steps.keys()].find((place) => place > start && !steps[place].relation) ?? steps.length;
  return starts.map((start): Span => [start, endOf(start)]).filter((span) => isQuery(steps, span, facts));
}
