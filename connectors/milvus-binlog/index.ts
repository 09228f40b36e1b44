import type { Connector } from '../../src/core/contracts/connector.js';
import { type FileAddress, parseFileAddress } from '../../src/storage/address.js';
import { type SourceOptions, sourceOptions } from './options.js';

export const connector: Connector<FileAddress, SourceOptions> = {
  locate: (uri, folder) => parseFileAddress(uri, folder, ['milvus-binlog']),
  source: {
    options: sourceOptions,
    open: async (...args) => (await import('./source.js')).openSource(...args),
  },
};
