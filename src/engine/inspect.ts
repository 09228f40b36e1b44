import { typeName } from '../core/columnar/field.js';
import type { ColumnSummary, Preview } from '../core/contracts/connector.js';
import type { Inspectable } from '../core/contracts/job.js';
import type { CollectionSpec, ColumnSpec } from '../core/contracts/spec.js';
import { formatRows } from '../core/text/units.js';
import { parseExact } from '../formats/json/exact.js';
import { rowJsonReader } from '../formats/json/write.js';
import { collectionSpec, describeColumnSpec } from '../store/spec/column-spec.js';
import type { RunOptions } from './events.js';
import { readSample } from './read.js';
import { type Run, withRun } from './run.js';

const DEFAULT_ROWS = 5;
const RETRY_FOR_MS = 10_000;

export interface InspectResult {
  readonly status: 'ok';
  readonly location: string;
  readonly snapshot: string | null;
  /** Null when the store cannot count its rows now. */
  readonly row_count: number | null;
  readonly key: readonly string[] | null;
  readonly columns: readonly ColumnSummary[];
  /** How columns are searched, by their names. A column of which nothing is known is absent. */
  readonly spec: Readonly<Record<string, Omit<ColumnSpec, 'field'>>>;
  /** As in JSON, with a bigint wherever a number would lose digits. */
  readonly first_rows: readonly Readonly<Record<string, unknown>>[];
}

async function previewOf(location: Inspectable, rows: number, run: Run): Promise<Preview> {
  const source = await run.open('previewer' in location ? location.previewer : location.source);
  if ('preview' in source) {
    return source.preview(rows);
  }
  if (source.knownBadRows) {
    const { count, first } = source.knownBadRows;
    run.context.warn(`${formatRows(count)} cannot be read whole; the first is ${first.reason}`);
  }
  return {
    snapshot: source.snapshot,
    columns: source.schema.fields.map((field) => ({
      name: field.name,
      type: typeName(field),
      nullable: field.nullable,
    })),
    spec: collectionSpec(source.schema),
    key: source.key,
    rowCount: source.rowCount,
    firstRows: await readSample(source, run.context.signal, rows),
  };
}

/** Without `field`, which only points into a store's own description. */
function shownSpec(spec: CollectionSpec = new Map()): InspectResult['spec'] {
  const shown = [...spec].filter(([, column]) => describeColumnSpec(column) !== '');
  const withoutField = (column: ColumnSpec): ColumnSpec =>
    Object.fromEntries(Object.entries(column).filter(([part]) => part !== 'field'));
  return Object.fromEntries(shown.map(([name, column]) => [name, withoutField(column)]));
}

export function runInspect(location: Inspectable, options: RunOptions): Promise<InspectResult> {
  return withRun({ readOnly: true, retryForMs: RETRY_FOR_MS }, options, async (run) => {
    const { snapshot, columns, spec, key, rowCount, firstRows } = await previewOf(
      location,
      options.limit ?? DEFAULT_ROWS,
      run,
    );
    const readRow = firstRows && rowJsonReader(firstRows);
    const texts = readRow ? Array.from({ length: firstRows.numRows }, (_, row) => readRow(row)) : [];
    return {
      status: 'ok',
      location: ('source' in location ? location.source : location.previewer).display,
      snapshot: snapshot ?? null,
      row_count: rowCount ?? null,
      key: key ?? null,
      columns,
      spec: shownSpec(spec),
      first_rows: texts.map((text) => parseExact(text) as Record<string, unknown>),
    };
  });
}
