// What a job's rows look like, and the digests by which a later run tells whether that has changed.
import { hash } from 'node:crypto';
import type { Schema } from '../../../core/arrow.js';
import { typeName } from '../../../core/columnar/field.js';
import type { Job } from '../../../core/contracts/job.js';
import { typeText } from '../../../formats/values/type-text.js';
import type { OpenInput, OpenTarget } from '../../prepare.js';
import type { Spaces } from '../../state/record.js';
import type { Trace } from '../../steps/lineage.js';
import type { Tolerances } from '../../tolerance.js';

export interface Shape {
  /** The names and stored types of the key's columns. A ledger that was made under others is of no use. */
  readonly keyForm: string | undefined;
  /** With steps: the columns that tell which source row a target row came from, if there are any. */
  readonly trace: Trace | undefined;
  /** The source's columns by which a change feed must name rows. Undefined if rows cannot be traced to them. */
  readonly feedKey: readonly string[] | undefined;
  /** Each stored column's name, type and any tolerance, on which the ledger's sketches depend. */
  readonly outline: readonly string[];
  /** A digest of the stored columns. */
  readonly columns: string;
  /** A digest of the steps and the stored columns. */
  readonly form: string;
  /** A digest of all that decides which rows the target should hold, apart from the source's data. */
  readonly recipe: string;
  /** The seed of the source rows' hashes. It changes with the columns, the steps and any joined data. */
  readonly seed: bigint;
  /** The vector space of each field of the target that the steps compute. */
  readonly spaces: Spaces;
  readonly seals: OpenInput['seals'];
}

export function digest(...parts: unknown[]): string {
  return hash('sha256', JSON.stringify(parts)).slice(0, 16);
}

function outlineOf({ fields }: Schema, tolerances?: Tolerances): string[] {
  return fields.map((field) => {
    const tolerance = tolerances?.get(field.name);
    return `${field.name}: ${typeName(field)}${tolerance ? ` within ${tolerance.relative}` : ''}`;
  });
}

export function shapeOf(
  job: Job,
  { source, steps, seals }: OpenInput,
  target: OpenTarget,
  limit?: number,
): Shape {
  const { plan, stored, key, keySchema, mode } = target;
  const keyFields = keySchema.fields.map(
    (field) => `${field.name}: ${typeText(field.clone({ nullable: true }))}`,
  );
  const keyForm = key && keyFields.join(', ');
  const fields = plan.columns.map(({ field }) => field);
  const outline = outlineOf(stored, plan.tolerances);
  const form = digest(steps.versions, outline, fields);
  // A plug-in's location can say more than its display.
  const hidden = job.identity.source[0].slice(job.source.display.length);
  const trace = key && steps.lineage.trace(key);
  const input = digest(form, outlineOf(source.schema), trace?.before, ...steps.snapshotIds);
  const { vectorSpaces } = steps;
  const spaces = plan.columns.flatMap(({ column, field }) => {
    const space = vectorSpaces.get(column);
    return space === undefined ? [] : [[field, [space]] as const];
  });
  return {
    keyForm,
    trace,
    feedKey: steps.isEmpty ? key : trace?.before,
    outline,
    columns: digest(outline, fields),
    form,
    recipe: digest(input, job.reading + hidden, keyForm, mode, limit),
    seed: BigInt(`0x${input}`),
    spaces: Object.fromEntries(spaces),
    seals,
  };
}
