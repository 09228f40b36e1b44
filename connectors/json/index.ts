import type { Connector } from '../../src/core/contracts/connector.js';
import { LINES_ENDING } from '../../src/formats/json/options.js';
import { parseFileAddress } from '../../src/storage/address.js';
import {
  type JsonAddress,
  type SourceOptions,
  sourceOptions,
  type TargetOptions,
  targetOptions,
} from './options.js';

export const connector: Connector<JsonAddress, SourceOptions, TargetOptions> = {
  locate(uri: string, folder: string): JsonAddress {
    const address = parseFileAddress(uri, folder, ['json', 'jsonl', 'ndjson']);
    return { ...address, isLines: /^(jsonl|ndjson):/i.test(uri) || LINES_ENDING.test(address.path) };
  },
  source: {
    options: sourceOptions,
    open: async (...args) => (await import('./source.js')).openSource(...args),
  },
  target: {
    options: targetOptions,
    open: async (...args) => (await import('./target.js')).openTarget(...args),
  },
};
