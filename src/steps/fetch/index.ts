import type { StepKind } from '../../core/contracts/step.js';
import { fetchOptions, type FetchOptions } from './options.js';

export const fetchStep: StepKind<FetchOptions> = {
  options: fetchOptions,
  open: async (...given) => (await import('./step.js')).openFetch(...given),
};
