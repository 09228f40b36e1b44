import { type Data, DataType, DateUnit, type Field, Schema, TimeUnit } from '../../src/core/arrow.js';
import { columnsOf } from '../../src/core/columnar/batch.js';
import { hasNulls } from '../../src/core/columnar/column.js';
import { typeName, typeOf } from '../../src/core/columnar/field.js';
import { childFields } from '../../src/core/columnar/gather.js';
import { type BadRow, type Refuse, refuseIn } from '../../src/core/contracts/bad-rows.js';
import type { ColumnPlan } from '../../src/core/contracts/column-plan.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Target, TargetInput } from '../../src/core/contracts/target.js';
import { invalid, messageOf } from '../../src/core/errors.js';
import { expectManyBuffers } from '../../src/core/system/process-memory.js';
import type { OutputPlan } from '../../src/files/format.js';
import { openFileTarget } from '../../src/files/target.js';
import { WRITTEN_CODECS } from '../../src/formats/parquet/codecs.js';
import { elementsOf } from '../../src/formats/parquet/elements.js';
import { encodeValues, shred } from '../../src/formats/parquet/shred.js';
import type { ColumnNode } from '../../src/formats/parquet/tree.js';
import {
  groupBytesFor,
  parquetSchemaOf,
  type ParquetSettings,
  ParquetWriter,
} from '../../src/formats/parquet/writer.js';
import type { FileAddress } from '../../src/storage/address.js';
import { importFileShape } from '../milvus/files/options.js';
import type { TargetOptions } from './options.js';
import { parquetInput } from './source.js';

/** How a type that Parquet lacks is stored. The Arrow schema in the footer lets readers undo it. */
function conversionOf(type: DataType): string | undefined {
  if ((DataType.isTimestamp(type) || DataType.isTime(type)) && type.unit === TimeUnit.SECOND) {
    return 'seconds are stored as milliseconds';
  }
  if (DataType.isDate(type) && type.unit === DateUnit.MILLISECOND) {
    return 'stored as days';
  }
  const inner = childFields(type).map((child) => conversionOf(typeOf(child)));
  return DataType.isDuration(type) ? 'stored as a count of its unit' : inner.find(Boolean);
}

function planColumn(declared: Field, plain: Field): ColumnPlan {
  const { name } = declared;
  if (!elementsOf(plain)) {
    throw invalid(
      `column "${name}" is ${typeName(declared)}, which Parquet cannot hold`,
      'leave it out with source.columns',
    );
  }
  const conversion = conversionOf(typeOf(plain));
  return {
    column: name,
    type: typeName(declared),
    field: name,
    field_type: typeName(plain),
    ...(conversion && { conversion }),
    lossy: false,
  };
}

/** Only these can hold a value that the writer refuses, so no other column is encoded twice. */
function needsCheck(field: Field, data: Data): boolean {
  const type = typeOf(field);
  return (
    (!field.nullable && hasNulls(data)) ||
    DataType.isDecimal(type) ||
    conversionOf(type) !== undefined ||
    childFields(type).some((child, index) => needsCheck(child, data.children[index]))
  );
}

/** Tries the encoding, and halves a range that fails until its rows are found. */
function checkRows(column: ColumnNode, data: Data, start: number, end: number, refuse: Refuse): void {
  try {
    shred(column, data.slice(start, end - start)).forEach(encodeValues);
  } catch (error) {
    if (end - start === 1) {
      refuse(start, messageOf(error));
      return;
    }
    checkRows(column, data, start, (start + end) >> 1, refuse);
    checkRows(column, data, (start + end) >> 1, end, refuse);
  }
}

function planOutput({ schema, sample }: TargetInput, settings: ParquetSettings): OutputPlan {
  const plain = sample.schema.fields;
  const plans = schema.fields.map((field, index) => planColumn(field, plain[index]));
  const { columns } = parquetSchemaOf(plain);
  return {
    columns: plans,
    warnings: [],
    keepsSpec: true,
    input: parquetInput('us'),
    convert(batch) {
      const badRows = new Map<number, BadRow>();
      for (const [index, data] of columnsOf(batch).entries()) {
        if (data.length > 0 && needsCheck(plain[index], data)) {
          checkRows(columns[index], data, 0, data.length, refuseIn(badRows, plain[index].name));
        }
      }
      return { batch, badRows };
    },
    openEncoder({ fields, metadata }, emit) {
      // A row group's buffers live until it is written.
      expectManyBuffers();
      const declared = schema.fields.filter(({ name }) => fields.some((field) => field.name === name));
      return Promise.resolve(new ParquetWriter(new Schema(declared, metadata), settings, emit));
    },
  };
}

export async function openTarget(
  address: FileAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  const milvus = options.layout === 'milvus' ? await import('./milvus-layout.js') : undefined;
  const stray = Object.keys(importFileShape).find(
    (name) => options[name as keyof TargetOptions] !== undefined,
  );
  if (stray !== undefined && !milvus) {
    throw invalid(`target.${stray} is for files that Milvus imports`, 'add layout: milvus, or leave it out');
  }
  const settings = {
    codec: WRITTEN_CODECS[options.compression],
    rowGroupBytes: groupBytesFor(options.file_size, options.row_group_size),
  };
  const format = {
    extension: '.parquet',
    extensions: parquetInput('us').extensions,
    parquet: milvus ? undefined : { compression: options.compression, rowGroupBytes: settings.rowGroupBytes },
    plan: (input: TargetInput) =>
      milvus?.planForMilvus(input, options, settings) ?? planOutput(input, settings),
  };
  return openFileTarget(address, options, context, format);
}
