import type { StepKind } from '../../core/contracts/step.js';
import { type PcaOptions, pcaOptions } from './options.js';

export const pca: StepKind<PcaOptions> = {
  options: pcaOptions,
  open: async (...given) => new (await import('./step.js')).PcaStep(...given).open(),
};
