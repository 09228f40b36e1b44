import { scaleToUnit } from '../../unit-length.js';
import type { Input, Outcome } from '../embedder.js';
import type { ImageSettings, WorkerSpec } from '../model/spec.js';
import { openNetwork, type Output, pixelTensor } from './network.js';
import { readPixels } from './pixels.js';

const OUTPUTS = {
  clip: ['image_embeds'],
  siglip: ['image_embeds', 'pooler_output'],
  plain: ['image_embeds', 'pooler_output', 'last_hidden_state'],
};

/** Of tokens the first, and of a map of features each one's mean. */
function vectorAt({ values, shape }: Output, row: number): Float32Array {
  const stride = values.length / shape[0];
  const own = values.subarray(row * stride, (row + 1) * stride);
  if (shape.length < 4) {
    return own.slice(0, shape[shape.length - 1]);
  }
  const area = stride / shape[1];
  return Float32Array.from(
    { length: shape[1] },
    (_, at) => own.subarray(at * area, (at + 1) * area).reduce((sum, value) => sum + value) / area,
  );
}

export async function openImageEncoder(
  spec: WorkerSpec,
  settings: ImageSettings,
): Promise<(inputs: readonly Input[]) => Promise<Outcome[]>> {
  const network = await openNetwork(spec);
  const names = OUTPUTS[spec.graph.family];
  const output = network.outputAmong(settings.takesClassToken ? names.toReversed() : names);
  const { width, height } = settings.crop;
  return async (inputs) => {
    const images = await Promise.all(
      inputs.map((file) => readPixels(file as Buffer, settings, spec.maxPixels ?? Infinity)),
    );
    const sound = images.filter((image) => image instanceof Float32Array);
    const pixels = new Float32Array(sound.length * 3 * width * height);
    sound.forEach((image, row) => pixels.set(image, row * image.length));
    const result =
      sound.length > 0 && (await network.run({ pixel_values: pixelTensor(pixels, height, width) }, output));
    return images.map((image) => {
      if (!(image instanceof Float32Array)) {
        return image;
      }
      const vector = vectorAt(result as Output, sound.indexOf(image));
      if (settings.normalize) {
        scaleToUnit(vector, vector, 0);
      }
      return { vector };
    });
  };
}
