// One binlog as a table. It has no schema beside it, so its columns are named and typed by what the file itself tells.
import type { Field, RangeReader, RecordBatch, Source } from 'vecferry/connector';
import {
  bytesReader,
  makeBatch,
  plainField,
  range,
  Schema,
  selectColumns,
  selectFields,
  sizedBatches,
  Type,
  typeOf,
} from 'vecferry/connector';
import { scalarMember } from '../milvus/rpc/encode.js';
import { type FieldType, isDenseVector, type Kind, kindOf } from '../milvus/schema/field-type.js';
import { storedField } from '../milvus/types.js';
import { type Binlog, type Descriptor, openBinlog } from './binlog.js';
import { keyKindOf, readDeletes } from './delta-log.js';
import { damaged, unreadable } from './errors.js';
import { leavesOf, openColumn, type TakeColumn } from './log-column.js';
import { decodeArrayCell, openField, vectorBytes } from './types.js';

const SYSTEM_FIELDS = new Map([
  ['0', 'row_id'],
  ['1', 'timestamp'],
]);

/** A cell does not tell an array of int8 or int16 from one of int32. */
const ELEMENTS: readonly Kind[] = ['bool', 'int32', 'int64', 'float', 'double', 'varchar'];
const SEARCH_ROWS = 1024;

interface Table {
  readonly fields: readonly Field[];
  batches(): AsyncIterable<RecordBatch>;
}

function tableOf(binlog: Binlog, fields: readonly Field[], open: (place: number) => TakeColumn): Table {
  const schema = new Schema([...fields]);
  return {
    fields,
    batches() {
      const takes = fields.map((_, place) => open(place));
      return sizedBatches(binlog.rows, async (rows) =>
        makeBatch(schema, rows, await Promise.all(takes.map((take) => take(rows)))),
      );
    },
  };
}

function nameFor(id: string): string {
  return SYSTEM_FIELDS.get(id) ?? (/^\d+$/.test(id) ? `field_${id}` : id);
}

/** The columns as Parquet has them: storage v2 does not record Milvus's types. */
function untyped(binlog: Binlog): Table {
  const fields = leavesOf(binlog).map(({ field }) =>
    plainField(field).clone({ name: nameFor(binlog.descriptor?.field ?? field.name) }),
  );
  if (new Set(fields.map(({ name }) => name)).size < fields.length) {
    throw damaged(binlog.display, 'two of its columns have one name');
  }
  return tableOf(binlog, fields, (place) => openColumn(binlog, place));
}

/** The first cell of a variable-length column that has bytes. Undefined when every cell is null or empty. */
async function firstCell(binlog: Binlog): Promise<Buffer | undefined> {
  const take = openColumn(binlog, 0);
  for (let left = binlog.rows; left > 0; left -= SEARCH_ROWS) {
    const cells = await take(Math.min(left, SEARCH_ROWS));
    const read = bytesReader(cells);
    const row = range(cells.length).find((index) => read(index).length > 0);
    if (row !== undefined) {
      return read(row);
    }
  }
  return undefined;
}

/** Undefined for a type that vecferry lacks, and for one whose size or element no cell shows. */
async function fieldTypeOf(binlog: Binlog, { dataType }: Descriptor): Promise<FieldType | undefined> {
  const kind = kindOf(dataType);
  if (!kind || (kind !== 'array' && !isDenseVector(kind))) {
    return kind && { kind };
  }
  const type = typeOf(leavesOf(binlog)[0].field);
  const cell = type.typeId === Type.Binary ? await firstCell(binlog) : undefined;
  if (kind === 'array') {
    const members = cell ? decodeArrayCell(cell) : {};
    const element = ELEMENTS.find((name) => scalarMember(name) in members);
    return element && { kind, element };
  }
  const bytes = cell?.length ?? (type as { byteWidth?: number }).byteWidth ?? 0;
  const dim = (8 * bytes) / vectorBytes({ kind, dim: 8 });
  return dim > 0 && Number.isInteger(dim) ? { kind, dim } : undefined;
}

async function insertTable(binlog: Binlog): Promise<Table> {
  const { descriptor } = binlog;
  const type = descriptor && (await fieldTypeOf(binlog, descriptor));
  if (!type) {
    return untyped(binlog);
  }
  const { nullable } = leavesOf(binlog)[0].field;
  const field = storedField(nameFor(descriptor.field), type).clone({ nullable });
  return tableOf(binlog, [field], () => openField(binlog, 0, { ...type, nullable }));
}

async function deltaTable(binlog: Binlog): Promise<Table> {
  const first = await readDeletes(binlog).next();
  const kind = first.done ? 'int64' : keyKindOf(first.value.keys);
  const fields = [storedField('pk', { kind }), storedField('ts', { kind: 'int64' })];
  const schema = new Schema(fields.map((field) => field.clone({ nullable: false })));
  return {
    fields: schema.fields,
    async *batches(): AsyncGenerator<RecordBatch> {
      for await (const { keys, times } of readDeletes(binlog, kind)) {
        yield makeBatch(schema, keys.length, [keys, times]);
      }
    },
  };
}

function describe({ descriptor }: Binlog, isDelta: boolean): string {
  const kind = `${isDelta ? 'delta' : 'insert'} log of storage v${descriptor ? 1 : 2}`;
  const levels = (['collection', 'partition', 'segment', 'field'] as const).slice(0, isDelta ? 3 : 4);
  return [kind, ...(descriptor ? levels.map((level) => `${level} ${descriptor[level]}`) : [])].join(', ');
}

export async function readSingleFile(
  file: RangeReader,
  columns: readonly string[] | undefined,
): Promise<Omit<Source<number>, 'close'>> {
  if (/\/insert_log\/.*\/_(data|delta|metadata|stats)\//.test(file.display)) {
    throw unreadable(file.display, 'a file of storage v3');
  }
  const binlog = await openBinlog(file);
  // In storage v2 only its place tells a delta log from a group of two fields.
  const isDelta = binlog.descriptor?.isDelta ?? /\/delta_log\/(-?\d+\/)+\d+$/.test(file.display);
  const table = await (isDelta ? deltaTable : insertTable)(binlog).catch((error: unknown) => {
    throw damaged(file.display, error);
  });
  const schema = new Schema(selectFields(table.fields, columns, file.display));
  return {
    schema,
    snapshot: describe(binlog, isDelta),
    rowCount: binlog.rows,
    splits: () => [0],
    async *read(): AsyncGenerator<RecordBatch> {
      for await (const batch of table.batches()) {
        yield selectColumns(batch, schema);
      }
    },
  };
}
