import { resolve } from 'node:path';
import type { Address, Connector } from '../../src/core/connector.js';
import { invalid } from '../../src/core/errors.js';
import { type SourceOptions, sourceOptions } from './options.js';

export const connector: Connector<Address, SourceOptions> = {
  locate(uri: string, folder: string): Address {
    const path = uri.replace(/^lance:/i, '');
    if (path === '' || /^[a-z][a-z\d+-]+:\//i.test(path)) {
      throw invalid('a Lance table must be a folder on disk', 'give its path, such as data/items.lance');
    }
    return { display: resolve(folder, path) };
  },
  source: {
    options: sourceOptions,
    open: async (address, options) => (await import('./source.js')).openSource(address.display, options),
  },
};
