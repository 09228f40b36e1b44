import { basename } from 'node:path';
import { defineStore, type FileAddress, parseFileAddress } from 'vecferry/connector';
import { sourceOptions, targetOptions } from './options.js';

function locate(uri: string, folder: string): FileAddress {
  const address = parseFileAddress(uri, folder, ['lance']);
  return { ...address, isGroup: basename(address.path).includes('*') };
}

export const connector = defineStore({
  name: 'lance',
  locate,
  source: {
    options: sourceOptions,
    open: async (...args) => (await import('./source.js')).openSource(...args),
    members: async (...args) => (await import('./database.js')).listTables(...args),
  },
  target: {
    options: targetOptions,
    open: async (...args) => (await import('./target.js')).openTarget(...args),
  },
});
