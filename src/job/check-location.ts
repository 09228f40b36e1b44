// A location outside any job: the one that `inspect` is given, or a dataset.
import type { RunContext } from '../core/contracts/context.js';
import type { Inspectable } from '../core/contracts/job.js';
import { invalid } from '../core/errors.js';
import { NO_OPTIONS } from './check-job.js';
import type { Layer } from './layer.js';
import { checkRole, findLocation, type Scope } from './location.js';
import { paceOptions } from './options.js';
import type { Problems } from './problems.js';

export async function checkLocation(
  name: string,
  layers: readonly Layer[],
  scope: Scope,
  problems: Problems,
): Promise<Inspectable | undefined> {
  const location = await findLocation(name, layers, scope, problems);
  const { source, previewer } = location?.connector ?? {};
  const section = { prefix: [name] };
  if (name === 'location' && location?.address?.isGroup && source) {
    const checked = checkRole(location, source, NO_OPTIONS, section, problems);
    const open = async (context: RunContext): Promise<never> => {
      const names = (await checked?.members?.(context)) ?? [];
      throw invalid('inspect takes one name in place of the *', `there are ${names.join(', ') || 'none'}`);
    };
    return checked && { source: { ...checked.end, open } };
  }
  if (location && previewer) {
    const checked = checkRole(location, previewer, paceOptions, section, problems);
    return checked && { previewer: checked.end };
  }
  const targetOnly = !source && location?.connector.target;
  if (location && targetOnly) {
    const checked = checkRole(location, targetOnly, paceOptions, section, problems);
    const open = (): Promise<never> =>
      Promise.reject(invalid(`${location.connectorName} can only be written to`));
    return checked && { source: { ...checked.end, open } };
  }
  const checked = location && source && checkRole(location, source, NO_OPTIONS, section, problems);
  return checked && { source: checked.end };
}
