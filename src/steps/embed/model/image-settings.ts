// How an image model wants its input, from its preprocessor_config.json.
import { invalid } from '../../../core/errors.js';
import type { ImageOptions } from '../options.js';
import { type Config, numberIn, readConfig } from './files.js';
import type { ImageSettings, Size } from './spec.js';
import { towerDims } from './text-settings.js';
import type { Model } from './weights.js';

/** By Pillow's numbers. */
const KERNELS = ['nearest', 'lanczos3', 'linear', 'cubic'] as const;
/** These read one number as the shorter side, and the others as a square. */
const BY_SHORTER_SIDE = /^(CLIP|ChineseCLIP|Bit|ConvNext|MobileNet)/;
const WITH_CLASS_TOKEN = /^(vit|deit|dinov\d)/;
/** From this size on, ConvNeXt's processor squeezes an image and does not crop it. */
const UNCROPPED_SIDE = 384;

function square(side: number): Size {
  return { width: side, height: side };
}

function sizeIn(value: unknown): Size | undefined {
  const [width, height] = ['width', 'height'].map((side) => numberIn(value as Config | undefined, side));
  return typeof value === 'number' ? square(value) : width && height ? { width, height } : undefined;
}

function geometryOf(config: Config, type: string): Partial<Pick<ImageSettings, 'resize' | 'crop'>> {
  const { size } = config;
  const shorter =
    typeof size === 'number' && BY_SHORTER_SIDE.test(type) ? size : numberIn(size as Config, 'shortest_edge');
  if (type.startsWith('ConvNext') && shorter) {
    const resize =
      shorter < UNCROPPED_SIDE ? Math.trunc(shorter / (numberIn(config, 'crop_pct') ?? 0.875)) : undefined;
    return { resize: resize ?? square(shorter), crop: square(shorter) };
  }
  const resize = config.do_resize === false ? undefined : (shorter ?? sizeIn(size));
  const isCropped = config.do_center_crop ?? config.crop_size !== undefined;
  return {
    resize,
    crop: isCropped ? sizeIn(config.crop_size) : typeof resize === 'object' ? resize : undefined,
  };
}

function perChannel(value: unknown): number[] {
  return Array.isArray(value) ? (value as number[]) : Array<number>(3).fill(Number(value));
}

export async function imageSettingsOf(
  model: Model,
  options: ImageOptions,
): Promise<{ readonly settings: ImageSettings; readonly dims: number | undefined }> {
  const { files, config: own, graph } = model;
  const config =
    (await readConfig(files, 'preprocessor_config.json')) ??
    ((await readConfig(files, 'processor_config.json'))?.image_processor as Config | undefined);
  if (!config) {
    throw invalid(
      `the model ${files.name} has no preprocessor_config.json`,
      'name a model that takes images',
    );
  }
  const processor = String(config.image_processor_type ?? config.feature_extractor_type);
  const { resize, crop } = geometryOf(config, processor);
  const resized = typeof resize === 'number' ? square(resize) : resize;
  const isNormalized = config.do_normalize !== false;
  const means = perChannel(isNormalized ? config.image_mean : 0);
  const spreads = perChannel(isNormalized ? config.image_std : 1);
  const factor = config.do_rescale === false ? 1 : (numberIn(config, 'rescale_factor') ?? 1 / 255);
  const scales = spreads.map((spread) => factor / spread);
  const offsets = means.map((mean, channel) => -mean / spreads[channel]);
  const isFixed = resize && resized && crop && crop.width <= resized.width && crop.height <= resized.height;
  const isRgb =
    [...scales, ...offsets].filter(Number.isFinite).length === 6 && config.do_flip_channel_order !== true;
  if (!isFixed || !isRgb) {
    throw invalid(
      `the model ${files.name} does not bring images to RGB of one size by a resize, a crop, a mean and a spread`,
      'choose a model like CLIP, SigLIP, DINO, ViT or ResNet',
    );
  }
  const takesClassToken = WITH_CLASS_TOKEN.test(String(own.model_type));
  const normalize = options.normalize ?? graph.family !== 'plain';
  const kernel = KERNELS[Number(config.resample ?? 2)] ?? 'cubic';
  return {
    settings: { kind: 'image', resize, crop, kernel, scales, offsets, takesClassToken, normalize },
    dims: towerDims(model) ?? (takesClassToken ? numberIn(own, 'hidden_size') : undefined),
  };
}
