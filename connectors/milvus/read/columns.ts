// The columns that a collection gives, and how each is made from a page.
import type { Data, RecordBatch, Refuse, RunContext } from 'vecferry/connector';
import {
  bytesColumn,
  columnNamed,
  declaredField,
  Field,
  invalid,
  selectFields,
  Utf8,
} from 'vecferry/connector';
import { chooseRestore } from '../convert/restore.js';
import type { SourceOptions } from '../options.js';
import {
  type Collection,
  DYNAMIC,
  type MilvusField,
  PARTITION_COLUMN,
  refuseUnsupported,
} from '../schema/collection.js';
import type { Description } from '../server/catalog.js';
import type { Server } from '../server/features.js';
import { storedField } from '../types.js';
import { wholeObjects } from '../write/dynamic.js';

export interface SourceColumn {
  readonly declared: Field;
  /** Undefined for the partition's name. */
  readonly field?: MilvusField;
  build(page: RecordBatch, partition: string, refuse: Refuse): Data;
}

const PARTITION: SourceColumn = {
  declared: new Field(PARTITION_COLUMN, new Utf8(), false),
  build: (page, partition) => bytesColumn(new Array<string>(page.numRows).fill(partition)),
};

function asStored(field: MilvusField, name: string, tidy = (data: Data): Data => data): SourceColumn {
  return {
    declared: storedField(name, field).clone({ nullable: field.nullable }),
    field,
    build: (page) => tidy(columnNamed(page, field.name)),
  };
}

function asOriginal(field: MilvusField, label: string, server: Server): SourceColumn {
  const declared = field.origin && declaredField(field.origin);
  const restore = declared && chooseRestore(declared, field, { label, server });
  return declared && restore
    ? { declared, field, build: (page, _, refuse) => restore.apply(columnNamed(page, field.name), refuse) }
    : asStored(field, field.origin?.column ?? field.name);
}

/** The columns to read. A function's output is left out unless `columns` names it, since a copy computes it again. */
export function sourceColumns(
  { collection, partitions }: Description,
  options: Pick<SourceOptions, 'columns' | 'stored_types'>,
  server: Server,
): SourceColumn[] {
  refuseUnsupported(collection, options.columns, 'name the other columns in source.columns');
  const all = collection.fields.map((field) =>
    options.stored_types
      ? asStored(field, field.name)
      : asOriginal(field, `${collection.name}.${field.name}`, server),
  );
  if (collection.isDynamic) {
    all.push(asStored(DYNAMIC, DYNAMIC.name, wholeObjects));
  }
  if (partitions.length > 0) {
    all.push(PARTITION);
  }
  const hidden = collection.functions.flatMap(({ type, outputs }) => (type === 'BM25' ? outputs : []));
  const unreadable = options.columns?.find((name) => hidden.includes(name));
  if (unreadable !== undefined) {
    throw invalid(
      `${collection.name}.${unreadable} is the output of BM25, which Milvus does not let anyone read`,
      'leave it out of source.columns; a new collection computes it again',
    );
  }
  const offered = all.filter(({ field }) => options.columns !== undefined || !field?.isComputed);
  const fields = offered.map(({ declared }) => declared);
  return selectFields(fields, options.columns, collection.name).map(
    (field) => offered[fields.indexOf(field)],
  );
}

/** Warns of the function outputs that `sourceColumns` leaves out and that `columns` could ask for. */
export function warnOfOutputs(
  { functions }: Collection,
  { columns }: Pick<SourceOptions, 'columns'>,
  context: RunContext,
): void {
  for (const { name, type, outputs } of columns ? [] : functions) {
    if (type !== 'BM25') {
      context.warn(
        `${outputs.join(', ')}, the output of ${name}, is not read unless source.columns names it`,
      );
    }
  }
}
