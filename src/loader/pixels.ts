// Decodes an image file into three planes of floats: red, green and blue.
import { openColours, VIPS } from '../formats/image/read.js';
import type { Settings } from './options.js';

const SCALED = Float32Array.from({ length: 256 }, (_, value) => value / 255);

function toPlanes(bytes: Uint8Array, planes: Float32Array): void {
  const count = planes.length / 3;
  for (let pixel = 0, at = 0; pixel < count; pixel++, at += 3) {
    planes[pixel] = SCALED[bytes[at]];
    planes[count + pixel] = SCALED[bytes[at + 1]];
    planes[2 * count + pixel] = SCALED[bytes[at + 2]];
  }
}

/** Turns the image upright, and flattens it on white. Returns false for a broken image, and leaves `planes` alone. */
export async function decodeInto(file: Buffer, planes: Float32Array, settings: Settings): Promise<boolean> {
  const { width, height, fit, maxPixels } = settings;
  const bytes = await VIPS.shared(async () => {
    const picture = await openColours(file, maxPixels);
    return picture
      .flatten({ background: 'white' })
      .resize({ width, height, fit, kernel: 'linear' })
      .raw()
      .toBuffer();
  }).catch(() => undefined);
  const isWhole = bytes?.length === planes.length;
  if (isWhole) {
    toPlanes(bytes, planes);
  }
  return isWhole;
}
