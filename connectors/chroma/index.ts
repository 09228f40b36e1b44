import { defineStore } from 'vecferry/connector';
import { parseAddress, sourceOptions, targetOptions } from './options.js';

export const connector = defineStore({
  name: 'chroma',
  locate: parseAddress,
  source: {
    options: sourceOptions,
    open: async (...args) => (await import('./source.js')).openSource(...args),
    members: async (...args) => (await import('./source.js')).listCollections(...args),
  },
  target: {
    options: targetOptions,
    open: async (...args) => (await import('./target.js')).openTarget(...args),
  },
});
