import type { Connector } from '../../src/core/contracts/connector.js';
import { type MysqlAddress, parseAddress } from './address.js';
import { type SourceOptions, sourceOptions, type TargetOptions, targetOptions } from './options.js';

export const connector: Connector<MysqlAddress, SourceOptions, TargetOptions> = {
  locate: parseAddress,
  source: {
    options: sourceOptions,
    open: async (...args) => (await import('./source.js')).openSource(...args),
  },
  target: {
    options: targetOptions,
    open: async (...args) => (await import('./target.js')).openTarget(...args),
  },
};
