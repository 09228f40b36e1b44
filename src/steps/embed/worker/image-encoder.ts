import type { Encode } from '../embedder.js';
import type { ImageSettings, WorkerSpec } from '../model/spec.js';
import { openNetwork, type Output, pixelTensor } from './network.js';
import { readPixels } from './pixels.js';

const OUTPUTS = {
  clip: ['image_embeds'],
  siglip: ['image_embeds', 'pooler_output'],
  plain: ['image_embeds', 'pooler_output', 'last_hidden_state'],
};

/** For a sequence of tokens, the first token's vector. For feature maps, the mean of each map. */
function vectorAt({ values, shape }: Output, row: number): Float32Array {
  const stride = values.length / shape[0];
  const own = values.subarray(row * stride, (row + 1) * stride);
  if (shape.length < 4) {
    return own.slice(0, shape[shape.length - 1]);
  }
  const area = stride / shape[1];
  const meanOf = (map: Float32Array): number => map.reduce((sum, value) => sum + value) / area;
  return Float32Array.from({ length: shape[1] }, (_, at) => meanOf(own.subarray(at * area, (at + 1) * area)));
}

export async function openImageEncoder(spec: WorkerSpec, settings: ImageSettings): Promise<Encode> {
  const names = OUTPUTS[spec.graph.family];
  const network = await openNetwork(spec, settings.takesClassToken ? names.toReversed() : names);
  const { width, height } = settings.crop;
  return async (inputs) => {
    const images = await Promise.all(
      inputs.map((file) => readPixels(file as Buffer, settings, spec.maxPixels ?? Infinity)),
    );
    const decoded = images.filter((image) => image instanceof Float32Array);
    const pixels = new Float32Array(decoded.length * 3 * width * height);
    decoded.forEach((image, row) => pixels.set(image, row * image.length));
    const result =
      decoded.length > 0 && (await network.run({ pixel_values: pixelTensor(pixels, height, width) }));
    return images.map((image) =>
      image instanceof Float32Array ? { vector: vectorAt(result as Output, decoded.indexOf(image)) } : image,
    );
  };
}
