// Decides which columns of a CSV or JSON source are read as they are written: those whose values end up as text.
import { type Field, type Schema, Type } from '../../core/arrow.js';
import { fieldsNamed } from '../../core/columnar/batch.js';
import { isJson, typeName, typeOf } from '../../core/columnar/field.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { Job } from '../../core/contracts/job.js';
import type { SideInput } from '../../core/contracts/relation.js';
import type { Source } from '../../core/contracts/source.js';
import type { TargetPlan } from '../../core/contracts/target.js';
import { invalid } from '../../core/errors.js';
import { isNested } from '../../formats/values/from-text.js';
import { quoteValue } from '../../formats/values/scalar-parse.js';
import type { OpenStep } from '../steps/step-outputs.js';
import { firstRespelling, type Respelling, textField, withTextOf } from './retype.js';
import { type Uses, usesOf } from './uses.js';

/** What the choice needs of a prepared job. `stored` is the schema of converted batches. */
export interface Planned {
  readonly input: { readonly steps: { readonly all: readonly OpenStep[] } };
  readonly target: { readonly plan: TargetPlan; readonly stored: Schema };
}

/** A column with an inferred type, and what the job does with it. */
interface Candidate {
  readonly side: SideInput;
  /** The name of that source's `types` option, for messages. */
  readonly option: string;
  readonly field: Field;
  readonly isPlain: boolean;
  readonly uses: Uses;
}

/** The candidates among the columns of `side`. `names` maps each to the name that it has as it goes into `steps`. */
function candidatesOf(
  side: SideInput,
  option: string,
  names: ReadonlyMap<string, string>,
  steps: readonly OpenStep[],
): Candidate[] {
  return side.source.schema.fields.flatMap((field) => {
    const inferred = side.source.inference?.columns.get(field.name);
    const name = names.get(field.name);
    const isInteger = typeOf(field).typeId === Type.Int;
    const hasOneSpelling = (isInteger && inferred?.isPlain) || /^(string|null)$/.test(typeName(field));
    if (!inferred || name === undefined || hasOneSpelling) {
      return [];
    }
    return { side, option, field, isPlain: inferred.isPlain, uses: usesOf(name, typeName(field), steps) };
  });
}

function joinedCandidates(steps: readonly OpenStep[]): Candidate[] {
  return steps.flatMap(({ step }, depth) => {
    const join = step.relation?.operations.find((operation) => operation.kind === 'join');
    if (!join) {
      return [];
    }
    const added = join.schema.fields.slice(join.schema.fields.length - join.taken.length);
    const names = new Map(join.taken.map((name, place) => [name, added[place].name]));
    return candidatesOf(join, 'join.with.types', names, steps.slice(depth + 1)).map((candidate) => {
      const isKey = join.rightKeys.includes(candidate.field.name);
      return isKey ? { ...candidate, uses: { ...candidate.uses, readBy: 'join' } } : candidate;
    });
  });
}

/** One field of the target that a column reaches. */
interface Destination {
  readonly name: string;
  /** The type in which the column keeps its spelling there. Undefined where the field needs the inferred one. */
  readonly text: Field | undefined;
  /** The field would take the inferred type as well. */
  readonly isUntyped: boolean;
}

function destinationOf(
  { field, isPlain }: Candidate,
  name: string,
  { plan, stored }: Planned['target'],
): Destination {
  const kind = plan.fieldKinds?.get(name);
  if (kind === undefined) {
    const text = withTextOf(field, fieldsNamed(stored, [name])[0]);
    return { name, text: typeName(text) === typeName(field) ? undefined : text, isUntyped: false };
  }
  // A plain number reads back as the same number however it is spelled, where `1.234,5` might not.
  const isText = kind === 'text' || (kind === 'untyped' && isPlain && isScalar(field));
  return { name, text: isText ? textField(field.name) : undefined, isUntyped: kind === 'untyped' };
}

function isScalar(field: Field): boolean {
  return !isNested(field) && !isJson(field);
}

function describe({ side, field }: Candidate, { written, given }: Respelling, user: string): string {
  const [before, after] = [written, given].map((text) => (text === null ? 'null' : quoteValue(text)));
  return (
    `column "${field.name}" of ${side.display} is read as ${typeName(field)}, which ${user} relies on, ` +
    `so ${before} becomes ${after}`
  );
}

function remedy({ option, field }: Candidate): string {
  const entry = (type: string): string => `{${JSON.stringify(field.name)}: ${JSON.stringify(type)}}`;
  return (
    `to keep the spelling, set ${option} to ${entry('string')}, and cast the column where a step needs its value; ` +
    `to accept the change, set it to ${entry(typeName(field))}`
  );
}

/** How one column of a source is to be read. */
interface Choice {
  readonly source: Source;
  /** The column in the type that keeps its spelling. */
  readonly text: Field;
  /** The output columns that hold its values, and that must be cast back to the inferred type for the target. */
  readonly restored: readonly Field[];
}

/** Undefined when the column keeps its inferred type. */
async function choose(
  candidate: Candidate,
  job: Job,
  prepared: Planned,
  context: RunContext,
): Promise<Choice | undefined> {
  const { side, field, isPlain, uses } = candidate;
  const destinations = uses.names.map((name) => destinationOf(candidate, name, prepared.target));
  const textual = destinations.find((one) => one.text && !one.isUntyped);
  const isCast = uses.castBy !== undefined && isScalar(field);
  const text = destinations.find((one) => one.text)?.text ?? (isCast ? textField(field.name) : undefined);
  if (!text) {
    return undefined;
  }
  const typed = destinations.filter((one) => !one.text || typeName(one.text) !== typeName(text));
  const choice = { source: side.source, text, restored: typed.map(({ name }) => field.clone({ name })) };
  if (prepared.input.steps.all.length === 0) {
    return choice;
  }
  const step = uses.readBy ?? (isCast ? undefined : uses.castBy);
  // Workers apply only the steps that the job names, so with them no step can be added to cast the column back.
  const isRestorable = typed.length === 0 || (isPlain && isScalar(field) && !job.executor);
  const canRetype = step === undefined && isRestorable;
  if (!canRetype && !textual && !isCast) {
    return undefined;
  }
  // Another type takes every row through the steps again, so it is chosen only where it changes a value.
  const respelling = await firstRespelling(side.source, field, text, context.signal);
  if (!respelling || canRetype) {
    return respelling && choice;
  }
  const user = step === undefined ? `the target's field for "${typed[0].name}"` : `the step ${step}`;
  const change = describe(candidate, respelling, user);
  if (textual) {
    throw invalid(`${change} in the text field for "${textual.name}"`, remedy(candidate));
  }
  context.warn(`${change} in the step ${uses.castBy}; ${remedy(candidate)}`);
  return undefined;
}

/** Chooses among the columns of `source`, which is the job's own, and of the sources that it joins. */
export async function chooseTexts(
  job: Job,
  source: Source,
  prepared: Planned,
  context: RunContext,
): Promise<Choice[]> {
  const steps = prepared.input.steps.all;
  const names = new Map(source.schema.fields.map(({ name }) => [name, name]));
  const own = candidatesOf({ source, display: job.source.display }, 'source.types', names, steps);
  const choices: Choice[] = [];
  for (const candidate of [...own, ...joinedCandidates(steps)]) {
    const choice = await choose(candidate, job, prepared, context);
    if (choice) {
      choices.push(choice);
    }
  }
  return choices;
}
