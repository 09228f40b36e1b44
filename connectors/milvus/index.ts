import type { Connector } from '../../src/core/contracts/connector.js';
import { type MilvusAddress, parseAddress } from './address.js';
import {
  type PreviewOptions,
  previewOptions,
  type SourceOptions,
  sourceOptions,
  type TargetOptions,
  targetOptions,
} from './options.js';

export const connector: Connector<MilvusAddress, SourceOptions, TargetOptions> = {
  locate: parseAddress,
  source: {
    options: sourceOptions,
    open: async (address, options, context) =>
      options.via === 'binlog'
        ? (await import('../milvus-binlog/live.js')).openLiveSource(address, options, context)
        : (await import('./source.js')).openSource(address, options, context),
    members: async (address, options, context) =>
      (await import('./source.js')).listCollections(address, options, context),
  },
  target: {
    options: targetOptions,
    open: async (address, options, context) =>
      (await import('./target.js')).openTarget(address, options, context),
  },
  previewer: {
    options: previewOptions,
    open: async (address, options: PreviewOptions, context) =>
      options.via === 'binlog'
        ? (await import('../milvus-binlog/live.js')).openLiveSource(
            address,
            { ...options, via: 'binlog' },
            context,
          )
        : (await import('./read/preview.js')).openPreviewer(address, options, context),
  },
};
