// What a job's rows look like, and the digests by which a later run tells whether that has changed.
import { hash } from 'node:crypto';
import { Schema } from '../../core/arrow.js';
import { fieldsNamed } from '../../core/columnar/batch.js';
import { typeName } from '../../core/columnar/field.js';
import type { Job } from '../../core/contracts/job.js';
import { typeText } from '../../formats/type-text.js';
import type { Prepared } from '../prepare.js';
import type { Trace } from '../steps/lineage.js';

export interface Shape {
  /** The key's columns as they are stored. */
  readonly keySchema: Schema;
  /** Names those. A ledger of other ones says nothing of these rows. */
  readonly keyForm: string | undefined;
  /** With steps: the columns that tell which source row a row came from, if there are any. */
  readonly trace: Trace | undefined;
  /** Of the stored columns. */
  readonly columns: string;
  /** Each stored column's name and type. */
  readonly outline: readonly string[];
  /** Of the steps and the stored columns. */
  readonly form: string;
  /** Of all that decides which rows the target should hold, the source's data aside. */
  readonly recipe: string;
  /** For the hashes of source rows, which mean nothing under other columns, steps or joined data. */
  readonly seed: bigint;
}

export function digest(...parts: unknown[]): string {
  return hash('sha256', JSON.stringify(parts)).slice(0, 16);
}

function outline({ fields }: Schema): string[] {
  return fields.map((field) => `${field.name}: ${typeName(field)}`);
}

export function shapeOf(job: Job, prepared: Prepared, limit: number | undefined): Shape {
  const { source, steps, plan, stored, key, mode } = prepared;
  const keyFields = fieldsNamed(stored, key ?? []);
  const keyForm =
    key && keyFields.map((field) => `${field.name}: ${typeText(field.clone({ nullable: true }))}`).join(', ');
  const fields = plan.columns.map(({ field }) => field);
  const storedOutline = outline(stored);
  const form = digest(steps.versions, storedOutline, fields);
  // A plug-in's location can say more than its display.
  const hidden = job.identity.source[0].slice(job.source.display.length);
  const trace = key && steps.lineage.trace(key);
  const input = digest(form, outline(source.schema), trace?.before, ...steps.snapshotIds);
  return {
    keySchema: new Schema(keyFields),
    keyForm,
    trace,
    columns: digest(storedOutline, fields),
    outline: storedOutline,
    form,
    recipe: digest(input, job.reading + hidden, keyForm, mode, limit),
    seed: BigInt(`0x${input}`),
  };
}
