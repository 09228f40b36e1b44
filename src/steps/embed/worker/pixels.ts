// An image file to the model's input: upright, in sRGB on white, and resized and cropped as its processor would.
import sharp, { type Metadata, type Sharp } from 'sharp';
import { formatCount } from '../../../core/text/units.js';
import { BadImage, isUnprofiledCmyk, orFault } from '../../../formats/image/read.js';
import type { Outcome } from '../embedder.js';
import type { ImageSettings, Size } from '../model/spec.js';

type Refusal = Exclude<Outcome, { vector: unknown }>;

/** A thin strip would be enlarged to gigabytes, of which the crop keeps a square. */
const MAX_RESIZED_PIXELS = 20_000_000;

sharp.concurrency(1);

function resizedSize({ width, height }: Size, resize: ImageSettings['resize']): Size {
  if (typeof resize === 'object') {
    return resize;
  }
  const longer = Math.trunc((resize * Math.max(width, height)) / Math.min(width, height));
  return width <= height ? { width: resize, height: longer } : { width: longer, height: resize };
}

function shape(image: Sharp, metadata: Metadata, { resize, crop, kernel }: ImageSettings): Sharp {
  const size = resizedSize(metadata.autoOrient, resize);
  const coloured = isUnprofiledCmyk(metadata)
    ? image.pipelineColourspace('cmyk').toColourspace('cmyk')
    : image.flatten({ background: 'white' }).toColourspace('srgb');
  if (size.width * size.height > MAX_RESIZED_PIXELS) {
    const { width, height } = metadata.autoOrient;
    const side = Math.min(width, height);
    const middle = { left: (width - side) >> 1, top: (height - side) >> 1, width: side, height: side };
    return coloured.extract(middle).resize({ ...crop, fit: 'fill', kernel });
  }
  const corner = { left: (size.width - crop.width) >> 1, top: (size.height - crop.height) >> 1 };
  return coloured
    .resize({ ...size, fit: 'fill', kernel, fastShrinkOnLoad: false })
    .extract({ ...corner, ...crop });
}

function planesOf(
  bytes: Buffer,
  channels: number,
  isInk: boolean,
  { scales, offsets }: ImageSettings,
): Float32Array {
  const count = bytes.length / channels;
  const planes = new Float32Array(3 * count);
  for (let channel = 0; channel < 3; channel++) {
    const [scale, offset] = [scales[channel], offsets[channel]];
    for (let pixel = 0, at = 0; pixel < count; pixel++, at += channels) {
      const value = isInk ? ((255 - bytes[at + channel]) * (255 - bytes[at + 3])) / 255 : bytes[at + channel];
      planes[channel * count + pixel] = value * scale + offset;
    }
  }
  return planes;
}

/** Of an animated file or one with pages, the first picture. */
export async function readPixels(
  file: Buffer,
  settings: ImageSettings,
  maxPixels: number,
): Promise<Float32Array | Refusal> {
  const read = await orFault(async () => {
    // Reading the header decodes nothing. Many valid files raise warnings, so only errors count.
    const image = sharp(file, { autoOrient: true, failOn: 'error', limitInputPixels: false });
    const metadata = await image.metadata();
    const { width, height } = metadata;
    if (width * height > maxPixels) {
      const reason = `the image is ${width} x ${height}, and max_pixels allows ${formatCount(maxPixels)}`;
      return { reason, remedy: 'raise max_pixels' };
    }
    const { data, info } = await shape(image, metadata, settings).raw().toBuffer({ resolveWithObject: true });
    return planesOf(data, info.channels, isUnprofiledCmyk(metadata), settings);
  });
  return read instanceof BadImage ? { reason: read.message, remedy: read.remedy } : read;
}
