import { Schema } from '../../src/core/arrow.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Target, TargetInput } from '../../src/core/contracts/target.js';
import { invalid } from '../../src/core/errors.js';
import type { DataFile, FileRows, OutputPlan } from '../../src/files/format.js';
import { openFileTarget } from '../../src/files/target.js';
import type { FileAddress } from '../../src/storage/address.js';
import { mjsonFields, readMjson } from '../milvus/files/mjson-reader.js';
import { mjsonEncoder } from '../milvus/files/mjson-writer.js';
import { asConverted, mapToFiles, planFiles } from '../milvus/files/output.js';
import type { Mapping } from '../milvus/write/mapping.js';
import { EXTENSIONS, type TargetOptions } from './options.js';

function openWritten(files: readonly DataFile[], mapping: Mapping): FileRows {
  const { collection } = mapping;
  const schema = new Schema(mjsonFields(collection));
  const read = (file: number): ReturnType<typeof readMjson> => readMjson(files[file], collection);
  return asConverted({ schema, rowCount: undefined, parts: () => [0], read }, mapping);
}

export function openTarget(
  address: FileAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  if (/\.gz$/i.test(address.path)) {
    throw invalid(
      `Milvus imports no compressed JSON, and ${address.display} ends in .gz`,
      'end the name in .json',
    );
  }
  const plan = (input: TargetInput): OutputPlan => {
    const mapping = mapToFiles(input, options);
    return {
      ...planFiles(mapping),
      input: { open: (files) => Promise.resolve(openWritten(files, mapping)) },
      openEncoder: (_schema, emit) => Promise.resolve(mjsonEncoder(mapping, emit)),
    };
  };
  return openFileTarget(address, options, context, { extension: '.json', extensions: EXTENSIONS, plan });
}
