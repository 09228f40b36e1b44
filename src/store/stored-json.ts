// JSON that vecferry leaves in a store or a file. Each has a `format`, so that an older release refuses a newer one's.
import { invalid } from '../core/errors.js';
import * as z from '../core/zod.js';

const FORMAT = 1;

export function formatStored(value: object): string {
  return JSON.stringify({ format: FORMAT, ...value });
}

/** `what` names the text in errors, and `hint` says how to go on without it. */
export function parseStored<Value>(text: string, spec: z.ZodType<Value>, what: string, hint: string): Value {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw invalid(`${what} is not JSON`, hint);
  }
  const format = z.object({ format: z.number() }).safeParse(json).data?.format ?? FORMAT;
  if (format > FORMAT) {
    throw invalid(`${what} has format ${format}, which needs a newer vecferry`, `upgrade, or ${hint}`);
  }
  const { data, error } = spec.safeParse(json);
  if (error) {
    throw invalid(`${what} is damaged at ${error.issues[0].path.join('.') || 'its top'}`, hint);
  }
  return data;
}
