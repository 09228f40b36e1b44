import type { RunContext } from '../../src/core/contracts/context.js';
import type { Source } from '../../src/core/contracts/source.js';
import { openFileSource } from '../../src/files/source.js';
import type { FileAddress } from '../../src/storage/address.js';
import { jsonInput } from '../json/source.js';
import { EXTENSIONS, type SourceOptions } from './options.js';

/** With no collection to go by, the types are inferred as for any JSON. */
export function openSource(
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source> {
  const json = jsonInput({ ...options, isLines: false, isMilvus: true }, context);
  return openFileSource(address, options, context, { ...json, extensions: EXTENSIONS });
}
