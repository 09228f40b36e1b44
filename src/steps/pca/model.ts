// The PCA model file. docs/pca.md describes it.
import { invalid, messageOf } from '../../core/errors.js';
import * as z from '../../core/zod.js';
import { markedEncoding, UTF8 } from '../../formats/text/encoding.js';
import { type ByMetric, DENSE_METRICS } from '../specs.js';

const [FORMAT, VERSION] = ['vecferry-pca', 1];

const FIGURES = z.record(z.enum(DENSE_METRICS), z.record(z.enum(DENSE_METRICS), z.number()));

/** A file that someone else wrote needs only `mean` and `components`. */
export interface PcaModel {
  /** How many it was fitted on. */
  readonly rows?: number;
  readonly variance_kept?: number;
  /** Under L2, before and after. */
  readonly neighbours_kept?: number;
  /** As `neighboursKept` gives them. */
  readonly neighbours_by_metric?: ByMetric<ByMetric<number>>;
  /** Among how many rows the neighbours were counted. */
  readonly sampled_rows?: number;
  /** A fingerprint of the embedding that made its input, if a step did. */
  readonly embedding?: string | undefined;
  readonly explained_variance?: readonly number[];
  readonly explained_variance_ratio?: readonly number[];
  readonly mean: readonly number[];
  /** One unit vector for each output dimension. */
  readonly components: readonly (readonly number[])[];
}

/** A line for each member, and for each component. */
export function formatModel({ components, ...rest }: PcaModel): Buffer {
  const members = Object.entries({ format: FORMAT, version: VERSION, ...rest })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `"${name}": ${JSON.stringify(value)},\n`);
  const lines = components.map((component, place) => `${place > 0 ? ',' : ''}\n${JSON.stringify(component)}`);
  const texts = ['{\n', ...members, '"components": [', ...lines, '\n]\n}\n'];
  return Buffer.concat(texts.map((text) => Buffer.from(text)));
}

function isVector(value: unknown): value is number[] {
  return Array.isArray(value) && value.length > 0 && value.every(Number.isFinite);
}

export function parseModel(bytes: Buffer, place: string): PcaModel {
  const refuse = (reason: string): never => {
    throw invalid(
      `${place} is not a PCA model: ${reason}`,
      'restore the file, or move it away to fit a new model',
    );
  };
  let json: Record<string, unknown> = {};
  try {
    // An editor or a shell may have saved it with a byte-order mark.
    const text = new TextDecoder(markedEncoding(bytes) ?? UTF8).decode(bytes);
    json = (JSON.parse(text) as typeof json | null) ?? {};
  } catch (error) {
    refuse(`it is not JSON: ${messageOf(error).replace(/\s+/g, ' ')}`);
  }
  const { format = FORMAT, version = VERSION, mean, components } = json;
  if (format === FORMAT && typeof version === 'number' && version > VERSION) {
    throw invalid(
      `${place} has version ${version}, and this vecferry reads version ${VERSION}`,
      'upgrade vecferry',
    );
  }
  if (format !== FORMAT || version !== VERSION) {
    refuse(`its format and version are not "${FORMAT}" and ${VERSION}`);
  }
  if (!isVector(mean) || !Array.isArray(components) || components.length === 0) {
    return refuse('it needs "mean", a list of numbers, and "components", a list of such lists');
  }
  const odd = components.findIndex((component) => !isVector(component) || component.length !== mean.length);
  if (odd >= 0) {
    refuse(`component ${odd} is not a list of ${mean.length} numbers, as "mean" is`);
  }
  const figure = (name: string): number | undefined =>
    Number.isFinite(json[name]) ? Number(json[name]) : undefined;
  return {
    ...json,
    mean,
    components: components as number[][],
    variance_kept: figure('variance_kept'),
    neighbours_kept: figure('neighbours_kept'),
    sampled_rows: figure('sampled_rows'),
    neighbours_by_metric: FIGURES.safeParse(json.neighbours_by_metric).data,
  };
}
