// The name suffix and the property that mark a collection as one that mode replace built or set aside.
import { createHash, randomBytes } from 'node:crypto';
import { isValidJson, z } from 'vecferry/connector';

export const MARK_PROPERTY = 'vecferry.replace';
const FORMAT = 1;
/** Leaves room for the suffix in Milvus's 255 characters. */
const MAX_STEM = 220;
const SUFFIX = /__vf_\d{8}_\d{6}_[\da-f]{4}(_old)?$/;

const spec = z.object({
  format: z.literal(FORMAT),
  /** The name by which readers know, knew or will know the collection. */
  name: z.string(),
  /** The job that built it. */
  job: z.string().optional(),
  /** The order in which the versions went live. Absent until this one has. */
  turn: z.number().optional(),
  /** The collection that was about to take its place. */
  successor: z.string().optional(),
});

export type VersionMark = Omit<z.output<typeof spec>, 'format'>;

/** A mark that cannot be read counts as none, so its collection is left alone. */
export function parseMark(text: string | undefined): VersionMark | undefined {
  return text !== undefined && isValidJson(text) ? spec.safeParse(JSON.parse(text)).data : undefined;
}

export function formatMark(mark: VersionMark): string {
  return JSON.stringify({ format: FORMAT, ...mark });
}

function stemOf(name: string): string {
  return name.length <= MAX_STEM
    ? name
    : name.slice(0, MAX_STEM - 8) + createHash('sha256').update(name).digest('hex').slice(0, 8);
}

/** Such as `items__vf_20260131_235959_9f3a`. These sort by age. */
export function newVersionName(name: string): string {
  const [day, time] = new Date().toISOString().replace(/[-:]/g, '').split(/[T.]/);
  return `${stemOf(name)}__vf_${day}_${time}_${randomBytes(2).toString('hex')}`;
}

/** The new name of a collection that must give up its own to `successor`. */
export function asideName(successor: string): string {
  return `${successor}_old`;
}

/** Whether a collection is named like a version of `name`, or of any name. */
export function isVersionName(collection: string, name?: string): boolean {
  return SUFFIX.test(collection) && (name === undefined || collection.replace(SUFFIX, '') === stemOf(name));
}
