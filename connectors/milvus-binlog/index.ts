import { type Connector, type FileAddress, parseFileAddress } from 'vecferry/connector';
import { type SourceOptions, sourceOptions } from './options.js';

export const connector: Connector<FileAddress, SourceOptions> = {
  locate: (uri, folder) => parseFileAddress(uri, folder, ['milvus-binlog']),
  source: {
    options: sourceOptions,
    open: async (...args) => (await import('./source.js')).openSource(...args),
  },
};
