import type { Connector } from '../../src/core/connector.js';
import { type MilvusAddress, parseAddress } from './address.js';
import { type TargetOptions, targetOptions } from './options.js';

export const connector: Connector<MilvusAddress, never, TargetOptions> = {
  locate: parseAddress,
  target: {
    options: targetOptions,
    open: async (address, options, context) =>
      (await import('./target.js')).openTarget(address, options, context),
  },
  previewer: {
    options: targetOptions,
    open: async (address, options, context) =>
      (await import('./preview.js')).openPreviewer(address, options, context),
  },
};
