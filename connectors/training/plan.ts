// Checks a job's columns against its options, and derives the set's spec and column plans from them.
import { type Field, type RecordBatch, Type } from '../../src/core/arrow.js';
import { columnNamed } from '../../src/core/columnar/batch.js';
import { bytesReader, isNull } from '../../src/core/columnar/column.js';
import { typeName, typeOf } from '../../src/core/columnar/field.js';
import type { ColumnPlan } from '../../src/core/contracts/column-plan.js';
import { selectFields } from '../../src/core/contracts/source.js';
import type { TargetInput } from '../../src/core/contracts/target.js';
import { invalid } from '../../src/core/errors.js';
import { BadImage, openImage, orFault } from '../../src/formats/image/read.js';
import { typeText } from '../../src/formats/values/type-text.js';
import type { SetFormat } from './formats/format.js';
import type { SetSpec } from './manifest.js';
import type { TargetOptions } from './options.js';
import { ENCODINGS_OF } from './rules.js';
import { extensionOf, type SampleColumns } from './sample.js';
import { columnsIn } from './template.js';

const isBytes = (field: Field): boolean => typeOf(field).typeId === Type.Binary;

function checkColumns({ sample, key }: TargetInput, options: TargetOptions): void {
  const { fields } = sample.schema;
  for (const option of ['prompt', 'response'] as const) {
    const names = options[option] ? columnsIn(options[option]) : [];
    const bytes = selectFields(fields, names, `target.${option}: the source`).find(isBytes);
    if (bytes) {
      throw invalid(
        `target.${option} names "${bytes.name}", which holds bytes`,
        'list images under target.images',
      );
    }
  }
  for (const field of selectFields(fields, options.images, 'target.images: the source')) {
    if (!isBytes(field) && typeOf(field).typeId !== Type.Null) {
      throw invalid(
        `target.images names "${field.name}", which is ${typeName(field)} and not bytes`,
        'attach the images with a join step, or read their paths or URLs with a fetch step',
      );
    }
    if (key?.includes(field.name)) {
      throw invalid(`"${field.name}" is both an image and the key`, 'choose another key');
    }
  }
  if (options.validation > 0 && !key) {
    throw invalid(
      'target.validation splits the rows by their key, and the job has none',
      `name the column that identifies a row with --key (there are ${fields.map(({ name }) => name).join(', ')})`,
    );
  }
}

/** The file extension of the first image that can be read. */
async function firstExtension(sample: RecordBatch, images: readonly string[]): Promise<string> {
  const columns = images.map((name) => columnNamed(sample, name));
  for (let row = 0; row < sample.numRows; row++) {
    for (const data of columns.filter((one) => !isNull(one, row))) {
      const image = await orFault(() => openImage(bytesReader(data)(row), Infinity));
      if (!(image instanceof BadImage)) {
        return extensionOf(image.format);
      }
    }
  }
  return 'jpg';
}

export async function planSet(input: TargetInput, options: TargetOptions): Promise<SetSpec> {
  checkColumns(input, options);
  const { format, images, prompt, detail } = options;
  const key = selectFields(input.sample.schema.fields, input.key ?? [], 'the source');
  return {
    format,
    image_encoding: options.image_encoding ?? ENCODINGS_OF[format][0],
    key: key.map((field) => ({ name: field.name, type: typeText(field.clone({ nullable: true })) })),
    images,
    adds_tokens: prompt.images === 0,
    ...(format === 'webdataset' && { extension: await firstExtension(input.sample, images) }),
    ...(detail && { detail }),
  };
}

/** One for each of `columns`. */
export function columnPlans(
  columns: SampleColumns,
  { prompt, response }: TargetOptions,
  { image_encoding: encoding }: SetSpec,
  { fields: [promptField, responseField, imagesField], hasImageFiles }: SetFormat,
): ColumnPlan[] {
  const templates = new Map([
    [columns.prompt, [JSON.stringify(prompt.written), promptField]],
    [columns.response, [JSON.stringify(response?.written ?? ''), responseField]],
  ]);
  return columns.schema.fields.map((own) => {
    const plan = {
      column: own.name,
      type: typeName(own),
      field: '_vecferry/',
      field_type: 'string',
      lossy: false,
    };
    const [type, field] = templates.get(own.name) ?? [plan.type, plan.field];
    const stored = encoding !== 'file' ? encoding : hasImageFiles ? 'path of a file' : 'binary';
    return columns.images.includes(own.name)
      ? { ...plan, field: imagesField, field_type: stored }
      : { ...plan, type, field };
  });
}

export function warningsOf(options: TargetOptions): string[] {
  const needsAnswers = !options.response && ['sharegpt', 'openai', 'llava'].includes(options.format);
  return needsAnswers ? ['target.response is not set, so every answer is empty'] : [];
}
