import { defineStore } from 'vecferry/connector';
import { parseAddress } from './address.js';
import { sourceConflicts, sourceOptions, targetOptions } from './options.js';

export const connector = defineStore({
  name: 'mysql',
  locate: parseAddress,
  source: {
    options: sourceOptions,
    conflicts: sourceConflicts,
    open: async (...args) => (await import('./source.js')).openSource(...args),
    members: async (...args) => (await import('./source.js')).listMembers(...args),
  },
  target: {
    options: targetOptions,
    open: async (...args) => (await import('./target.js')).openTarget(...args),
  },
});
