import type { Connector } from '../../src/core/contracts/connector.js';
import { type FileAddress, parseFileAddress } from '../../src/storage/address.js';
import { type SourceOptions, sourceOptions, type TargetOptions, targetOptions } from './options.js';

export const connector: Connector<FileAddress, SourceOptions, TargetOptions> = {
  locate: (uri, folder) => parseFileAddress(uri, folder, ['lance']),
  source: {
    options: sourceOptions,
    open: async (...args) => (await import('./source.js')).openSource(...args),
  },
  target: {
    options: targetOptions,
    open: async (...args) => (await import('./target.js')).openTarget(...args),
  },
};
