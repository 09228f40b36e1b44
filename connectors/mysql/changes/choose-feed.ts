// Chooses a job's change feed, and loads it only then.
import { invalid } from 'vecferry/connector';
import { type ChangeFeed, explainScan, type FeedSetting, type OpenFeed, PreconditionError } from './feed.js';

/** Call before the snapshot begins: a position is taken first, so that the snapshot holds all that precedes it. */
export async function prepareFeed(
  setting: FeedSetting,
): Promise<OpenFeed<ChangeFeed | undefined> | undefined> {
  const { options, context } = setting;
  const { cursor, changes } = options;
  if (cursor === undefined && (changes ? changes === 'scan' : !context.follows)) {
    return undefined;
  }
  const giveUp = (error: unknown): undefined => {
    if (error instanceof PreconditionError && (cursor ?? changes) !== undefined) {
      const option = cursor === undefined ? 'source.changes: binlog' : 'source.cursor';
      throw invalid(
        `${option} cannot be used, since ${error.message}`,
        `${error.hint}; or remove the option`,
      );
    }
    return explainScan(error, context.warn);
  };
  const withFallback = (feed: ChangeFeed): ChangeFeed => ({
    ...feed,
    changes: (since, key) =>
      feed.changes(since, key).catch((error: unknown) => {
        feed.close?.();
        return explainScan(error, context.warn);
      }),
  });
  const prepare =
    cursor === undefined
      ? (await import('./binlog/feed.js')).prepareBinlog
      : (await import('./cursor.js')).prepareCursor;
  const open = await prepare(setting).catch(giveUp);
  return open && ((reading) => open(reading).then(withFallback, giveUp));
}
