import { type Schema, Type } from '../../core/arrow.js';
import { typeOf } from '../../core/columnar/field.js';
import type { Step, StepContext } from '../../core/contracts/step.js';
import { bytesIn, fieldNamed, textsIn, wrongType } from '../columns.js';
import { NamedFiles } from '../named-files.js';
import { openImageModel } from './model/local.js';
import type { ImageOptions } from './options.js';
import { type Embedding, EmbeddingStep } from './step.js';

const MAX_FILE_BYTES = 256_000_000;
const BLANK = Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>');

export async function openImage(input: Schema, options: ImageOptions, context: StepContext): Promise<Step> {
  const from = fieldNamed('embed_image', options.input, input);
  const { typeId } = typeOf(from);
  if (typeId !== Type.Binary && typeId !== Type.Utf8) {
    const hint = `name another column; derive can take a member of a struct, as in {image: "${from.name}.bytes"}`;
    throw wrongType('embed_image', from, 'bytes or paths', hint);
  }
  const files = new NamedFiles({ ...options, maxBytes: MAX_FILE_BYTES }, context);
  const read: Embedding['read'] = (batch, refuse, effort) => {
    if (typeId === Type.Binary) {
      return { contents: bytesIn(batch, from.name) };
    }
    const paths = textsIn(batch, from.name);
    return effort === 'estimate' ? { contents: paths } : files.read(paths, refuse);
  };
  const { output, cache } = options;
  const embedder = await openImageModel(options, context);
  const embedding = {
    from,
    output,
    cache,
    embedder,
    read,
    files: typeId === Type.Utf8 ? files : undefined,
    probe: () => BLANK,
    close: () => files.close(),
  };
  return new EmbeddingStep(input, embedding, context).open();
}
