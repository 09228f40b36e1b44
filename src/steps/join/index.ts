import type { StepKind } from '../../core/contracts/step.js';
import { joinOptions, type JoinOptions } from './options.js';

export const join: StepKind<JoinOptions> = {
  options: joinOptions,
  open: async (...given) => (await import('./step.js')).openJoin(...given),
};
