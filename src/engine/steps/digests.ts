// Keeps each step's digest stable when a job's folder is moved. A step's own digest covers the absolute paths that it
// reads, so the state stores it under both the absolute and the relative form, of which a move keeps one.
import type { JobStep } from '../../core/contracts/job.js';
import type { JobFolder } from '../state/folder.js';

const FILE = 'steps/digests.json';

/** One digest for each step. With `mayWrite`, their present forms are stored. */
export async function stepDigests(
  steps: readonly JobStep[],
  folder: JobFolder,
  mayWrite: boolean,
): Promise<string[]> {
  const isPlain = (step: JobStep): boolean => step.pathForms().every((spelling) => spelling === step.digest);
  if (steps.every(isPlain)) {
    return steps.map(({ digest }) => digest);
  }
  const stored = (await folder.readJson<{ digests: Record<string, string> }>(FILE))?.digests ?? {};
  const known = { ...stored };
  const digests = steps.map((step) => {
    const [absolute, relative] = step.pathForms();
    // If the step's digest is stored under other forms only, one of its module's imports has been edited since.
    const unknown = Object.values(stored).includes(step.digest) ? absolute : step.digest;
    const digest = stored[absolute] ?? stored[relative] ?? unknown;
    known[absolute] = known[relative] = digest;
    return digest;
  });
  if (mayWrite && JSON.stringify(known) !== JSON.stringify(stored)) {
    await folder.writeJson(FILE, { digests: known });
  }
  return digests;
}
