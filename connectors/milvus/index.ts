import { defineStore, type RunContext, type Source } from 'vecferry/connector';
import { type MilvusAddress, parseAddress } from './address.js';
import {
  type PreviewOptions,
  previewOptions,
  type SourceOptions,
  sourceOptions,
  type TargetOptions,
  targetOptions,
} from './options.js';

async function openSource(
  address: MilvusAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source> {
  return options.via === 'binlog'
    ? (await import('../milvus-binlog/live.js')).openLiveSource(address, options, context)
    : (await import('./source.js')).openSource(address, options, context);
}

export const connector = defineStore<MilvusAddress, SourceOptions, TargetOptions>({
  name: 'milvus',
  locate: parseAddress,
  source: {
    options: sourceOptions,
    open: openSource,
    members: async (...args) => (await import('./source.js')).listCollections(...args),
  },
  target: {
    options: targetOptions,
    open: async (...args) => (await import('./target.js')).openTarget(...args),
  },
  previewer: {
    options: previewOptions,
    open: async (address, options: PreviewOptions, context) =>
      options.via === 'binlog'
        ? openSource(address, { ...options, via: 'binlog' }, context)
        : (await import('./read/preview.js')).openPreviewer(address, options, context),
  },
});
