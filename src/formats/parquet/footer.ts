import type { FileMetaData, RowGroup } from 'hyparquet';
import { Schema } from '../../core/arrow.js';
import { invalid, messageOf, VecferryError } from '../../core/errors.js';
import { formatCount } from '../../core/text/units.js';
import { schemaFromIpc } from '../ipc.js';
import { parquetMetadata, parquetSchema } from './hyparquet.js';
import { LimitExceeded, MAX_DEPTH, MAX_FOOTER_BYTES, MAX_LEAVES } from './limits.js';
import { checkThrift } from './thrift-bounds.js';
import { buildTree, type ColumnNode } from './tree.js';

export const MAGIC = 'PAR1';
export const ARROW_SCHEMA_KEY = 'ARROW:schema';
const TAIL_BYTES = 64 * 1024;
/** These describe the file to the program that wrote it, and would be wrong for any other. */
const WRITERS_KEYS = /^(ARROW:schema|pandas|org\.apache\.spark\..*|(duckdb|parquet|writer)\..*)$/;

export interface RangeReader {
  readonly display: string;
  readonly size: number;
  read(start: number, end: number): Promise<Buffer>;
  /** For pages, where it spares a copy. */
  readonly readPieces?: ((start: number, end: number) => Promise<Buffer[]>) | undefined;
}

export interface Footer {
  readonly schema: Schema;
  /** In the schema's order. */
  readonly columns: readonly ColumnNode[];
  readonly rowGroups: readonly RowGroup[];
}

async function explainBadEnd(file: RangeReader, ending: string): Promise<VecferryError> {
  if (ending === 'PARE') {
    return invalid(
      `${file.display} is encrypted, which vecferry cannot read`,
      'write it again without encryption',
    );
  }
  const start = (await file.read(0, Math.min(4, file.size))).toString('latin1');
  if (MAGIC.startsWith(start)) {
    return invalid(
      `${file.display} is ${file.size === 0 ? 'empty' : 'cut off'}: it has no Parquet footer`,
      'copy or write it again, or wait until its writer has finished',
    );
  }
  return invalid(`${file.display} is not a Parquet file`, 'name its format before the path, as in csv:PATH');
}

async function readMetadata(file: RangeReader): Promise<FileMetaData> {
  const tail = await file.read(Math.max(0, file.size - TAIL_BYTES), file.size);
  const ending = tail.subarray(-4).toString('latin1');
  if (ending !== MAGIC || file.size < 12) {
    throw await explainBadEnd(file, ending);
  }
  const length = tail.readUInt32LE(tail.length - 8) + 8;
  if (length > file.size) {
    throw new Error('it is longer than the file');
  }
  if (length > MAX_FOOTER_BYTES) {
    throw new LimitExceeded(
      'it is longer than 256 MiB, the limit',
      'write it as several files, or with larger row groups',
    );
  }
  const bytes =
    length <= tail.length ? tail.subarray(-length) : await file.read(file.size - length, file.size);
  checkThrift(bytes);
  return parquetMetadata(new Uint8Array(bytes).buffer, { geoparquet: false });
}

/** Checks the flat list, since building the tree of a very deep schema would overflow the stack. */
function checkShape({ schema }: FileMetaData): void {
  /** For each open group, how many of its children are yet to come. */
  const open: number[] = [];
  let [column, leaves] = ['', 0];
  for (const { name, num_children: children = 0 } of schema) {
    column = open.length === 1 ? name : column;
    if (open.length > MAX_DEPTH) {
      throw new LimitExceeded(
        `column "${column}" is nested more than ${MAX_DEPTH} deep, the limit`,
        'hold it as JSON',
      );
    }
    if (children === 0 && ++leaves > MAX_LEAVES) {
      const what = `it has more than ${formatCount(MAX_LEAVES)} columns, the limit`;
      throw new LimitExceeded(what, 'hold the items of a vector in one list');
    }
    if (open.length > 0) {
      open[open.length - 1]--;
    }
    open.push(children);
    while (open.at(-1) === 0) {
      open.pop();
    }
  }
}

/** The Arrow schema only refines the Parquet one, so it is ignored if it has a type that Arrow for JavaScript lacks. */
function arrowSchemaIn(base64: string | undefined): Schema | undefined {
  try {
    return base64 === undefined ? undefined : schemaFromIpc(Buffer.from(base64, 'base64'));
  } catch {
    return undefined;
  }
}

/** `int96` is the unit for INT96 times, whose range and precision no one Arrow type has. */
export async function readFooter(file: RangeReader, int96: 'us' | 'ns'): Promise<Footer> {
  try {
    const metadata = await readMetadata(file);
    checkShape(metadata);
    const pairs = new Map(metadata.key_value_metadata?.map(({ key, value = '' }) => [key, value]));
    const hints = arrowSchemaIn(pairs.get(ARROW_SCHEMA_KEY));
    const zone = pairs.has('org.apache.spark.version') ? ', UTC' : '';
    const columns = buildTree(parquetSchema(metadata), hints?.fields ?? [], `timestamp[${int96}${zone}]`);
    const kept = [...pairs, ...(hints?.metadata ?? [])].filter(([key]) => !WRITERS_KEYS.test(key));
    const rows = metadata.row_groups.reduce((sum, group) => sum + group.num_rows, 0n);
    if (rows !== metadata.num_rows) {
      throw new Error(`it counts ${metadata.num_rows} rows, and its row groups ${rows}`);
    }
    const fields = columns.map(({ field }) => field);
    return { schema: new Schema(fields, new Map(kept)), columns, rowGroups: metadata.row_groups };
  } catch (error) {
    throw error instanceof VecferryError
      ? error
      : invalid(
          `cannot read the footer of ${file.display}: ${messageOf(error)}`,
          error instanceof LimitExceeded ? error.remedy : 'copy or write the file again',
        );
  }
}
