// `vecferry serve`: puts the service together, runs it until it is told to stop, and takes it apart.
import { failed, VecferryError } from '../core/errors.js';
import { type JobFolder, withState } from '../engine/state/folder.js';
import { newRunId } from '../engine/state/history.js';
import { BEAT_MS, Lock, LockLost } from '../engine/state/lock.js';
import type { Log, ServiceContext } from './context.js';
import { isLoopback } from './http/access.js';
import { listen } from './http/server.js';
import { ImportSlots } from './import-slots.js';
import { Metrics } from './metrics.js';
import { type ServeOptions, type Settings, settingsOf } from './options.js';
import { Records } from './records.js';
import { Scheduler } from './scheduler.js';
import { redactor } from './secrets.js';
import { Webhooks } from './webhooks.js';

const SHORT_TOKEN = 16;

/** Two services on one folder would each start every run. */
async function withLock(
  folder: JobFolder,
  stopper: AbortController,
  log: Log,
  work: () => Promise<void>,
): Promise<void> {
  const lock = new Lock(folder, newRunId(new Date()), undefined, 'service');
  let beat: NodeJS.Timeout | undefined;
  try {
    await lock.take(stopper.signal, (text) => log('info', text));
    const onFault = (error: unknown): unknown => error instanceof LockLost && stopper.abort(error);
    beat = setInterval(() => void lock.renew().catch(onFault), BEAT_MS);
    await work();
  } catch (error) {
    if (!stopper.signal.aborted || error instanceof VecferryError) {
      throw error;
    }
  } finally {
    clearInterval(beat);
    await lock.release().catch(() => undefined);
  }
  if (stopper.signal.reason instanceof LockLost) {
    throw failed(
      `the service lost its lock in ${folder.display()}: another took over, or the folder was removed`,
      'start it again',
    );
  }
}

function warnOfExposure({ host, tls, tokens }: Settings, log: Log): void {
  if (isLoopback(host)) {
    return;
  }
  if (!tls) {
    const remedy = 'give --tls-cert and --tls-key, unless a proxy adds TLS';
    log('warning', `tokens cross the network in the clear; ${remedy}`);
  }
  if ([tokens.operator, tokens.viewer].some((token) => token && token.length < SHORT_TOKEN)) {
    const remedy = 'make one with openssl rand -hex 32';
    log('warning', `a token of under ${SHORT_TOKEN} characters can be guessed; ${remedy}`);
  }
}

export async function runService(
  jobsFolder: string,
  options: ServeOptions,
): Promise<{ readonly status: 'ok' }> {
  const settings = settingsOf(jobsFolder, options);
  const redact = redactor(settings);
  const stopper = new AbortController();
  const { signal } = stopper;
  const log: Log = (level, message, facts) => {
    const entry = redact({ time: new Date().toISOString(), level, message, ...facts });
    options.onLog?.(entry);
    return entry;
  };
  const stop = (): void => {
    log('info', 'stopping');
    stopper.abort();
  };
  options.signal?.addEventListener('abort', stop);
  if (options.signal?.aborted) {
    stop();
  }
  await withState({ location: settings.state }, { readOnly: false, retryForMs: 0 }, (root) => {
    const folder = root.within('service');
    return withLock(folder, stopper, log, async () => {
      const records = await Records.open(folder, (text) => log('error', text));
      const slots = new ImportSlots(settings.maxImports);
      const metrics = new Metrics();
      const webhooks = new Webhooks(signal);
      const service: ServiceContext = { settings, records, slots, metrics, webhooks, redact, log };
      const scheduler = await Scheduler.open(service, signal);
      const server = await listen(scheduler, service);
      warnOfExposure(settings, log);
      const { url } = server;
      log('info', `serving ${settings.folder} at ${url}`, { url, jobs: scheduler.jobs.size });
      options.onListening?.(url);
      await scheduler.run();
      await Promise.all([server.close(), webhooks.settled()]);
      await records.settled();
    });
  }).finally(() => options.signal?.removeEventListener('abort', stop));
  return { status: 'ok' };
}
