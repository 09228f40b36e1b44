// The digests that a job's state knows its steps by. A step's own digest has the absolute paths of the locations that it
// reads, so the state remembers it under the step's other spellings too, and goes on using it after a move.
import type { JobStep } from '../../core/contracts/job.js';
import type { JobFolder } from '../state/folder.js';

const FILE = 'steps/digests.json';

/** One for each step. With `mayWrite`, the state learns their present spellings. */
export async function stepDigests(
  steps: readonly JobStep[],
  folder: JobFolder,
  mayWrite: boolean,
): Promise<string[]> {
  const isPlain = (step: JobStep): boolean => step.spellings().every((spelling) => spelling === step.digest);
  if (steps.every(isPlain)) {
    return steps.map(({ digest }) => digest);
  }
  const stored = (await folder.readJson<{ digests: Record<string, string> }>(FILE))?.digests ?? {};
  const known = { ...stored };
  const digests = steps.map((step) => {
    const [absolute, relative] = step.spellings();
    // A digest that is taken by other spellings is that of this module before one of its imports was edited.
    const unknown = Object.values(stored).includes(step.digest) ? absolute : step.digest;
    const digest = stored[absolute] ?? stored[relative] ?? unknown;
    return (known[absolute] = known[relative] = digest);
  });
  if (mayWrite && JSON.stringify(known) !== JSON.stringify(stored)) {
    await folder.writeJson(FILE, { digests: known });
  }
  return digests;
}
