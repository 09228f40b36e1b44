// `vecferry worker`: takes tasks of any run from the queue until it is told to stop.
import { once } from 'node:events';
import { parseQueue, QUEUE_FORM, type Unpacker } from '../../../core/contracts/executor.js';
import { invalid } from '../../../core/errors.js';
import { parseDuration } from '../../../core/text/units.js';
import { type Answer, QUEUE_NAME, type Task } from '../protocol.js';
import { bullmq, QueueServer } from '../redis.js';
import type { WorkerOptions, WorkerResult } from './options.js';
import { TaskHandler } from './task-handler.js';

/** One task is in the steps while the other's files are read or written. */
const HELD_TASKS = 2;
/** A task that has outlived so many workers is taken to be what kills them. */
const MOST_TAKEOVERS = 4;
/** A failing worker fails quickly, so without this pause it would take every task away from the healthy ones. */
const BACK_OFF_MS = 2000;
const LEAST_LEASE_MS = 1000;

export async function runWorker(options: WorkerOptions, unpacker: Unpacker): Promise<WorkerResult> {
  const { signal = new AbortController().signal, onMessage } = options;
  const address = parseQueue(options.queue);
  const leaseMs = parseDuration(options.lease ?? '30s') ?? 0;
  if (!address) {
    throw invalid(`the queue must be ${QUEUE_FORM}`, 'give it with --queue, or in VECFERRY_QUEUE');
  }
  if (leaseMs < LEAST_LEASE_MS) {
    throw invalid('the lease must be a duration of a second or more, such as 30s');
  }
  // Redis takes only whole milliseconds.
  const heartbeatMs = Math.floor(leaseMs / 3);
  const server = await QueueServer.open(address);
  let resumeTimer: NodeJS.Timeout | undefined;
  const handler = new TaskHandler(options, unpacker, () => {
    clearTimeout(resumeTimer);
    void worker.pause(true);
    resumeTimer = setTimeout(() => signal.aborted || void worker.resume(), BACK_OFF_MS).unref();
  });
  const signIn = (): Promise<void> => server.signIn(handler.name, leaseMs).catch(() => undefined);
  await signIn();
  const worker = new bullmq.Worker<Task, Answer>(QUEUE_NAME, (job) => handler.answer(job), {
    connection: server.client,
    concurrency: HELD_TASKS,
    lockDuration: 3 * heartbeatMs,
    lockRenewTime: heartbeatMs,
    stalledInterval: heartbeatMs,
    maxStalledCount: MOST_TAKEOVERS,
  });
  let isConnected = true;
  const said = new Set<string>();
  // A lost lock or connection needs nothing here, since the run enqueues the task again.
  worker.on('error', ({ name, message }) => {
    if (name === 'ReplyError' && !said.has(message)) {
      said.add(message);
      onMessage?.({ level: 'warning', text: `the queue ${server.display} answers: ${message}` });
    }
  });
  const noteConnection = (isUp: boolean): void => {
    if (isUp !== isConnected && !signal.aborted) {
      const text = isUp ? `back on ${server.display}` : `the queue ${server.display} is lost; trying again`;
      onMessage?.({ level: isUp ? 'info' : 'warning', text });
    }
    isConnected = isUp;
  };
  server.client.on('close', () => noteConnection(false));
  server.client.on('ready', () => void signIn().then(() => noteConnection(true)));
  const heartbeat = setInterval(
    () => void Promise.all([isConnected && signIn(), handler.closeUnused()]),
    heartbeatMs,
  );
  const text = `worker ${handler.name} is waiting for splits on ${server.display}; Ctrl-C stops`;
  onMessage?.({ level: 'info', text });

  if (!signal.aborted) {
    await once(signal, 'abort');
  }
  const closed = worker.close();
  await handler.close();
  clearInterval(heartbeat);
  await server.close(Promise.all([closed, server.signOut(handler.name)]));
  return { status: 'ok', worker: handler.name, ...handler.done };
}
