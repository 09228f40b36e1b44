// Classifies Milvus's failures: transient, too large a request or reply, or final.
import { type ServiceError, status as Grpc } from '@grpc/grpc-js';
import { invalid, TooLargeError, TransientError, VecferryError } from 'vecferry/connector';
import type { JobSide } from '../options.js';
import type { Method, Status } from './messages.js';

/** Each has the values of a status's `code`, and of the `error_code` that servers before 2.3.4 send alone. */
const RATE_LIMITED = { codes: [4, 8], legacy: [49] };
const OVER_QUOTA = { codes: [3, 7, 9, 11], legacy: [48, 52, 54, 55] };
const NOT_READY = { codes: [2, 12, 103, 106, 202], legacy: [56] };
const DENIED = { codes: [1400, 1401], legacy: [3] };

const TOO_LARGE = /larger than max|exceeds? the limit size|exceeds? .*maxOutputSize|too large/i;
/** Settings of the server, which it checks before it does anything: the rows of a query, and the bytes of a write. */
const OVER_LIMIT = /invalid max query result window|exceeds maxInsertSize/i;
/**
 * One part of Milvus could not reach another, or a shard is moving between nodes. Neither shows on our connection,
 * and Milvus marks neither as retriable.
 */
const PART_LOST =
  /node (not match|not found|offline)|(node|channel) not available|session not found|rpc error: code = (Unavailable|Canceled)/i;
/** How a server that has restarted refuses calls, until its nodes have their channels again. */
const UNASSIGNED = /channel not found|no available shard/i;
const NOT_LOADED = /collection not loaded/i;
/** After a failed load, Milvus answers each request for the load state with the load's own error. Waiting cannot help. */
export const LOAD_FAILED = /show collection failed/i;
/** Milvus Lite saves a collection's properties by way of one temporary file, so of two changes at once, one can fail. */
const SAVE_CLASHED = /No such file or directory: .*schema\.json\.tmp/;
const GO_STACK_TRACE = /stack trace: (\S+\.go:\d+ \S+\s*)+/g;
const TLS_FAILURE = /certificate|ssl|tls|ERR_/i;
const CREDENTIALS_HINT = 'check the user and password, or the token; in a location, write % as %25';

/** The server understood a request and refused it. */
export class RefusalError extends VecferryError {
  readonly reason: string;

  constructor(method: Method, reason: string) {
    super('failed', `Milvus refused ${method}: ${reason}`);
    this.reason = reason;
  }
}

/** This server has no such call. */
export class UnimplementedError extends RefusalError {}

/** A call's deadline passed. The next call goes over a new connection. */
export class TimeoutError extends TransientError {}

/** Undefined for a success. Failures come as a status in the reply to a successful gRPC call. */
export function statusError(
  method: Method,
  status: Status,
  mayHaveRestarted = false,
): VecferryError | undefined {
  if (status.code === 0 && status.error_code === 0) {
    return undefined;
  }
  const is = ({ codes, legacy }: typeof DENIED): boolean =>
    codes.includes(status.code) || legacy.includes(status.error_code);
  const reason = status.reason.replace(GO_STACK_TRACE, '');
  if (LOAD_FAILED.test(reason)) {
    return new RefusalError(method, reason);
  }
  if (is(RATE_LIMITED)) {
    const hint = 'set target.max_rate below its limit, or raise retry_for';
    return new TransientError(`Milvus is limiting the rate: ${reason}`, false, hint);
  }
  if (is(OVER_QUOTA)) {
    const hint = "check the server's memory, disk and quota settings";
    return new TransientError(`Milvus is over a quota: ${reason}`, false, hint);
  }
  if (is(DENIED)) {
    return invalid(`Milvus denied ${method}: ${reason}`, CREDENTIALS_HINT);
  }
  if (OVER_LIMIT.test(reason)) {
    return new TooLargeError(`Milvus found the request too large: ${reason}`);
  }
  if (TOO_LARGE.test(reason) && method === 'Query') {
    return new TooLargeError(`Milvus found the reply too large: ${reason}`);
  }
  const isReloading = ['Query', 'Search'].includes(method) && NOT_LOADED.test(reason);
  const isRecovering =
    PART_LOST.test(reason) || (mayHaveRestarted && (isReloading || UNASSIGNED.test(reason)));
  const isBusy = SAVE_CLASHED.test(reason) || /not ready|context deadline exceeded/i.test(reason);
  if (is(NOT_READY) || isRecovering || status.retriable || isBusy) {
    return new TransientError(`Milvus is not ready: ${reason}`, true);
  }
  return new RefusalError(method, reason);
}

/** The cause inside grpc-js's account of a failed connection. */
function connectionCause(details: string): string {
  const cause = details
    .replace(/^No connection established\. Last error: (Error: )?/, '')
    .replace(/\.? Resolution note:.*| \(\d{4}-[\dT:.-]+Z\)/gs, '');
  if (cause.startsWith('Protocol error')) {
    return 'something listens there, and does not answer in gRPC';
  }
  if (/wrong version number|packet length too long/.test(cause)) {
    return 'it does not answer in TLS';
  }
  return /ECONNREFUSED/.test(cause) ? 'connection refused' : cause.split('\n')[0].slice(0, 160);
}

export function transportError(
  method: Method,
  error: ServiceError,
  server: string,
  side: JobSide,
): VecferryError {
  const { code, details } = error;
  if (code === Grpc.UNAUTHENTICATED || /auth check failure|missing authorization/i.test(details)) {
    return invalid(`Milvus at ${server} did not accept the credentials`, CREDENTIALS_HINT);
  }
  if (code === Grpc.PERMISSION_DENIED || /permission deny/i.test(details)) {
    return invalid(
      `Milvus at ${server} does not let this user call ${method}`,
      'grant the privilege, or use another user',
    );
  }
  switch (code) {
    case Grpc.UNIMPLEMENTED:
      return new UnimplementedError(method, `the server at ${server} does not have this call`);
    case Grpc.RESOURCE_EXHAUSTED:
      return TOO_LARGE.test(details)
        ? new TooLargeError(`a ${method} message was too large for Milvus: ${details}`)
        : new TransientError(`Milvus at ${server} is overloaded: ${details}`, true);
    case Grpc.DEADLINE_EXCEEDED:
      return new TimeoutError(`Milvus at ${server} did not answer in time`, true);
    case Grpc.UNAVAILABLE:
    case Grpc.CANCELLED:
    case Grpc.ABORTED:
    case Grpc.INTERNAL: {
      const hint = TLS_FAILURE.test(details)
        ? `check that the server uses TLS, and ${side}.tls.ca and server_name`
        : undefined;
      return new TransientError(`cannot reach Milvus at ${server}: ${connectionCause(details)}`, true, hint);
    }
    default:
      return new RefusalError(method, details);
  }
}
