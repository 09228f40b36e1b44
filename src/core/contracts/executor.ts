// How a worker opens a job's steps and source again, and how the address of the workers' queue is written.
import type { Job, JobStep, PortableJob, QueueAddress, RawSettings } from './job.js';

/** Opens parts of a portable job with this process's variables. Each method throws an `invalid` error if it cannot. */
export interface Unpacker {
  step(job: PortableJob, index: number): Promise<JobStep>;
  source(job: PortableJob): Promise<Pick<Job, 'source' | 'reading'>>;
  stateS3(layers: readonly RawSettings[]): object | undefined;
}

export const QUEUE_FORM = 'a URL such as redis://host:6379, or rediss://:password@host:6380/2';

/** The last `@` ends the credentials, as in a location. Undefined for text that is no Redis URL. */
export function parseQueue(text: string): QueueAddress | undefined {
  const match =
    /^(rediss?):\/\/(?:([^:]*)(?::(.*))?@)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?\/?(\d*)$/is.exec(
      text.trim(),
    );
  if (!match || Number(match[5]) > 65_535) {
    return undefined;
  }
  const [, scheme, user = '', password, host, port = '6379', database] = match as (string | undefined)[];
  const escape = (part: string): string => encodeURIComponent(part).replace(/%25(?=[\da-f]{2})/gi, '%');
  // With no colon, what stands before the @ is the password, as redis-cli takes it.
  const credentials =
    password === undefined ? user && `:${escape(user)}@` : `${escape(user)}:${escape(password)}@`;
  const start = `${scheme?.toLowerCase()}://`;
  const end = `${host}:${port}${database ? `/${database}` : ''}`;
  return { url: start + credentials + end, display: start + end };
}
