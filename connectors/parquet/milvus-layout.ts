// `layout: milvus`: files that Milvus can import as they are.
import { typeName } from '../../src/core/columnar/field.js';
import type { TargetInput } from '../../src/core/contracts/target.js';
import { invalid } from '../../src/core/errors.js';
import { withOtherSpecs } from '../../src/files/file-specs.js';
import type { DataFile, FileRows, OutputPlan } from '../../src/files/format.js';
import type { ParquetSettings } from '../../src/formats/parquet/writer.js';
import { collectionSpec } from '../../src/store/spec/column-spec.js';
import { asConverted, mapToFiles, planFiles } from '../milvus/files/output.js';
import { parquetEncoder } from '../milvus/files/parquet.js';
import { storedField } from '../milvus/types.js';
import type { Mapping } from '../milvus/write/mapping.js';
import { writtenFields } from '../milvus/write/whole-rows.js';
import type { TargetOptions } from './options.js';
import { openParquet } from './source.js';

async function openWritten(files: readonly DataFile[], mapping: Mapping): Promise<FileRows> {
  const rows = await openParquet(files, undefined, 'us');
  for (const field of writtenFields(mapping)) {
    const held = rows.schema.fields.find(({ name }) => name === field.name);
    const wanted = typeName(storedField(field.name, field));
    if (!held || typeName(held) !== wanted) {
      throw invalid(
        `column "${field.name}" is ${held ? typeName(held) : 'absent'} in ${files[0].display}, and the job writes ${wanted}`,
        'check that this is the target that the job wrote, or use --mode replace',
      );
    }
  }
  return asConverted(rows, mapping);
}

export function planForMilvus(
  input: TargetInput,
  options: TargetOptions,
  settings: ParquetSettings,
): OutputPlan {
  if (options.partition_by) {
    throw invalid(
      'target.partition_by takes its columns out of the files, and Milvus would miss them',
      'leave it out with layout: milvus',
    );
  }
  const mapping = mapToFiles(input, options);
  const plan = planFiles(mapping);
  const spec = collectionSpec(input.schema);
  const specs = plan.columns.flatMap(({ column, field }) => {
    const own = spec.get(column);
    return own ? [[field, own] as const] : [];
  });
  return {
    ...plan,
    keepsSpec: true,
    input: { open: (files) => openWritten(files, mapping) },
    openEncoder: ({ metadata }, emit) =>
      Promise.resolve(parquetEncoder(mapping, settings, emit, withOtherSpecs(metadata, specs))),
  };
}
