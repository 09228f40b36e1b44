import type { StepKind } from '../../core/contracts/step.js';
import { type ImageOptions, imageOptions, type TextOptions, textOptions } from './options.js';

export const embedText: StepKind<TextOptions> = {
  options: textOptions,
  open: async (...given) => (await import('./text.js')).openText(...given),
};

export const embedImage: StepKind<ImageOptions> = {
  options: imageOptions,
  open: async (...given) => (await import('./image.js')).openImage(...given),
};
