// `vecferry worker`: takes tasks of any run from the queue until it is told to stop.
import { once } from 'node:events';
import { parseQueue, QUEUE_FORM, type Unpacker } from '../../../core/contracts/executor.js';
import { invalid } from '../../../core/errors.js';
import { parseDuration } from '../../../core/text/units.js';
import { type Answer, QUEUE_NAME, type Task } from '../protocol.js';
import { bullmq, QueueServer } from '../redis.js';
import type { WorkerOptions, WorkerResult } from './options.js';
import { Hand } from './task-handler.js';

/** One is in the steps, while the other's files come and go. */
const HELD_TASKS = 2;
/** A task that has outlived so many workers is taken to be what kills them. */
const MOST_TAKEOVERS = 4;
/** A worker that fails does so quickly, and would otherwise snatch every task from those that are well. */
const REST_MS = 2000;
const LEAST_LEASE_MS = 1000;

export async function runWorker(options: WorkerOptions, unpacker: Unpacker): Promise<WorkerResult> {
  const { signal = new AbortController().signal, onMessage } = options;
  const [address, leaseMs = 0] = [parseQueue(options.queue), parseDuration(options.lease ?? '30s')];
  if (!address) {
    throw invalid(`the queue must be ${QUEUE_FORM}`, 'give it with --queue, or in VECFERRY_QUEUE');
  }
  if (leaseMs < LEAST_LEASE_MS) {
    throw invalid('the lease must be a duration of a second or more, such as 30s');
  }
  // Redis takes only whole milliseconds.
  const beatMs = Math.floor(leaseMs / 3);
  const server = await QueueServer.open(address);
  let resting: NodeJS.Timeout | undefined;
  const hand = new Hand(options, unpacker, () => {
    clearTimeout(resting);
    void worker.pause(true);
    resting = setTimeout(() => signal.aborted || void worker.resume(), REST_MS).unref();
  });
  const signIn = (): Promise<void> => server.signIn(hand.name, leaseMs).catch(() => undefined);
  await signIn();
  const worker = new bullmq.Worker<Task, Answer>(QUEUE_NAME, (job) => hand.answer(job), {
    connection: server.client,
    concurrency: HELD_TASKS,
    lockDuration: 3 * beatMs,
    lockRenewTime: beatMs,
    stalledInterval: beatMs,
    maxStalledCount: MOST_TAKEOVERS,
  });
  let isConnected = true;
  const said = new Set<string>();
  // A lost lock or connection is the run's to mend: it hands the task out again.
  worker.on('error', ({ name, message }) => {
    if (name === 'ReplyError' && said.size < said.add(message).size) {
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
  const beat = setInterval(() => void Promise.all([isConnected && signIn(), hand.tidy()]), beatMs);
  onMessage?.({
    level: 'info',
    text: `worker ${hand.name} is waiting for splits on ${server.display}; Ctrl-C stops`,
  });

  await (signal.aborted ? undefined : once(signal, 'abort'));
  const closed = worker.close();
  await hand.close();
  clearInterval(beat);
  await server.close(Promise.all([closed, server.signOut(hand.name)]));
  return { status: 'ok', worker: hand.name, ...hand.done };
}
