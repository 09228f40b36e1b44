import type { StepKind } from '../../core/contracts/step.js';
import { infoOptions, type InfoOptions, resizeOptions, type ResizeOptions } from './options.js';

export const imageInfo: StepKind<InfoOptions> = {
  options: infoOptions,
  open: async (...given) => (await import('./info.js')).openInfo(...given),
};

export const imageResize: StepKind<ResizeOptions> = {
  options: resizeOptions,
  open: async (...given) => (await import('./resize.js')).openResize(...given),
};
