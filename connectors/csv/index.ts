import type { Connector } from '../../src/core/contracts/connector.js';
import { parseFileAddress } from '../../src/storage/address.js';
import {
  type CsvAddress,
  type SourceOptions,
  sourceOptions,
  type TargetOptions,
  targetOptions,
} from './options.js';

export const connector: Connector<CsvAddress, SourceOptions, TargetOptions> = {
  locate(uri: string, folder: string): CsvAddress {
    const address = parseFileAddress(uri, folder, ['csv', 'tsv']);
    return { ...address, isTabbed: /^tsv:/i.test(uri) || /\.tsv(\.gz)?$/i.test(address.path) };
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
