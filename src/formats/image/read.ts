// Image files through sharp: what one is, whether it is whole, and its picture upright and in sRGB.
import sharp, { type Metadata, type Sharp } from 'sharp';
import { ReadWriteLock } from '../../core/async/concurrency.js';
import { messageOf } from '../../core/errors.js';
import { formatCount } from '../../core/text/units.js';
import { countFrames } from './frames.js';
import { hasPlainEnd } from './jpeg-end.js';
import { MAX_SIDE } from './options.js';

// No image is read twice, so the cache would only hold memory.
sharp.cache(false);

/**
 * libvips keeps one error text for the whole process, and every operation clears it as it ends. So all image work
 * takes this lock, and an error's text is reliable only for work that held it exclusively.
 */
export const VIPS = new ReadWriteLock();

/** A larger picture takes hundreds of megabytes if its format must be decoded whole, so those go one at a time. */
const LARGE_PIXELS = 25_000_000;
const LARGE = new ReadWriteLock();
const MAX_FRAMES = 20_000;

/** libjpeg only warns of these and paints the rest grey, and Pillow may then fail. Its other warnings are harmless. */
const LOST_DATA = /premature end|bad Huffman code|found marker .* instead of RST/i;

/** Programs that write a CMYK JPEG put this segment in it. */
const ADOBE_SEGMENT = Buffer.from('\xff\xee\0\x0eAdobe', 'latin1');

/** What is wrong with one image. */
export class BadImage extends Error {
  constructor(
    reason: string,
    readonly remedy = 'replace the image',
  ) {
    super(reason);
  }
}

export interface OpenImage {
  /** `jpeg`, `png`, `webp`, `gif`, `tiff`, `avif` or `heic`. */
  readonly format: string;
  /** Once it is turned upright. */
  readonly width: number;
  readonly height: number;
  readonly bytes: Buffer;
  readonly metadata: Metadata;
  /** Serves one operation. */
  readonly pipeline: Sharp;
}

/** CMYK with no colour profile is converted as Pillow and browsers do it, and not as a press would print it. */
export function isUnprofiledCmyk({ space, hasProfile }: Metadata): boolean {
  return space === 'cmyk' && !hasProfile;
}

/** Returns the result of `work`, or a BadImage. Work that fails is run again alone, to get libvips's own error text. */
export async function orFault<Result>(
  work: (isAlone: boolean) => Promise<Result>,
): Promise<Result | BadImage> {
  try {
    return await VIPS.shared(() => work(false)).catch<Result | BadImage>((error: unknown) =>
      error instanceof BadImage ? error : VIPS.exclusive(() => work(true)),
    );
  } catch (error) {
    return error instanceof BadImage
      ? error
      : new BadImage(`it cannot be read as an image: ${messageOf(error).split('\n')[0]}`);
  }
}

/** Runs `work`, which decodes the image. Large images that must be decoded whole go one at a time. */
export function withDecodeLimit<Result>(image: OpenImage, work: () => Promise<Result>): Promise<Result> {
  const { format, width, height, metadata } = image;
  const goesByRows =
    (format === 'jpeg' || format === 'png') && !metadata.isProgressive && !isUnprofiledCmyk(metadata);
  return goesByRows || width * height <= LARGE_PIXELS ? work() : LARGE.exclusive(work);
}

/** Refuses SVG early, since libvips would unpack and parse all of it only to tell its size. */
function refuseSvg(bytes: Buffer): void {
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) {
    throw new BadImage('it is compressed with gzip', 'unpack it');
  }
  if (/^(\xef\xbb\xbf)?\s*(<.*)?<svg/is.test(bytes.toString('latin1', 0, 1024))) {
    throw svgError();
  }
}

function svgError(): BadImage {
  return new BadImage('it is an SVG drawing, which has no pixels', 'convert it to PNG');
}

/** Reads only the header. Of an animated file or one with pages, it is the first picture's. */
export async function openImage(bytes: Buffer, maxPixels: number): Promise<OpenImage> {
  if (bytes.length === 0) {
    throw new BadImage('the image has no bytes');
  }
  if (bytes.toString('latin1', 0, 2) === 'BM') {
    throw new BadImage('it is a BMP file, which sharp does not read', 'convert it to PNG');
  }
  refuseSvg(bytes);
  if (countFrames(bytes, MAX_FRAMES + 1) > MAX_FRAMES) {
    const reason = `it has more than ${formatCount(MAX_FRAMES)} frames, the limit`;
    throw new BadImage(reason, 'save its first frame alone');
  }
  // Many sound files raise warnings, so only errors count.
  const pipeline = sharp(bytes, { autoOrient: true, failOn: 'error', limitInputPixels: false });
  const metadata = await pipeline.metadata();
  const { width, height } = metadata.autoOrient;
  if (metadata.format === 'svg') {
    throw svgError();
  }
  if (width * height > maxPixels) {
    const reason = `the image is ${width} x ${height}, and max_pixels allows ${formatCount(maxPixels)}`;
    throw new BadImage(reason, 'raise max_pixels');
  }
  // Turning it upright may make either side its width.
  if (Number.isFinite(maxPixels) && Math.max(width, height) > MAX_SIDE) {
    const reason = `the image is ${width} x ${height}, and the limit for a side is ${formatCount(MAX_SIDE)}`;
    throw new BadImage(reason, 'cut it into pieces');
  }
  const heif = metadata.compression === 'av1' ? 'avif' : 'heic';
  const format = metadata.format === 'heif' ? heif : metadata.format;
  return { format, width, height, bytes, metadata, pipeline };
}

/**
 * Throws unless it can be decoded. Without `decodesAll`, a baseline JPEG with a plain end is trusted. `isAlone` is
 * from `orFault`: only then can a harmless warning be told by its words.
 */
export async function checkWhole(image: OpenImage, decodesAll: boolean, isAlone: boolean): Promise<void> {
  const { format, bytes, metadata } = image;
  // Decoding the last pixel needs all the data. Shrinking the image is quicker, but misses damage in the last rows.
  const corner = { left: metadata.width - 1, top: metadata.height - 1, width: 1, height: 1 };
  const decode = (failOn: 'warning' | 'error'): Promise<Buffer> =>
    withDecodeLimit(image, () =>
      sharp(bytes, { failOn, limitInputPixels: false }).extract(corner).raw().toBuffer(),
    );
  if (format !== 'jpeg') {
    await decode('error');
  } else if (decodesAll || metadata.isProgressive || !hasPlainEnd(bytes)) {
    await decode('warning').catch((error: Error) =>
      isAlone && !LOST_DATA.test(error.message) ? decode('error') : Promise.reject(error),
    );
  }
}

/** As `colourPipeline`, for a caller that needs no metadata. For most JPEGs it skips reading the header. */
export async function openColours(bytes: Buffer, maxPixels: number): Promise<Sharp> {
  const isPlainJpeg = bytes[0] === 0xff && bytes[1] === 0xd8 && !bytes.includes(ADOBE_SEGMENT);
  return isPlainJpeg
    ? sharp(bytes, { autoOrient: true, failOn: 'error', limitInputPixels: maxPixels })
    : colourPipeline(await openImage(bytes, maxPixels));
}

/** The picture in sRGB, to be resized and encoded. */
export async function colourPipeline({ pipeline, metadata }: OpenImage): Promise<Sharp> {
  if (!isUnprofiledCmyk(metadata)) {
    return pipeline.toColourspace('srgb');
  }
  const inks = pipeline.pipelineColourspace('cmyk').toColourspace('cmyk');
  const { data, info } = await inks.raw().toBuffer({ resolveWithObject: true });
  const colours = Buffer.allocUnsafe(3 * info.width * info.height);
  for (let at = 0, to = 0; to < colours.length; at += info.channels) {
    for (let ink = 0; ink < 3; ink++) {
      colours[to++] = Math.round(((255 - data[at + ink]) * (255 - data[at + 3])) / 255);
    }
  }
  return sharp(colours, {
    raw: { width: info.width, height: info.height, channels: 3 },
    limitInputPixels: false,
  });
}
