// One gRPC channel to Milvus. The SDK's own client is not used: it takes most of a second to load, resends
// inserts by itself, which doubles rows, and reports a call that the server lacks as a success.
import { type Client, connectivityState, Metadata, status as Grpc } from '@grpc/grpc-js';
import { redactSecrets } from 'vecferry/connector';
import { authToken, type Credentials } from '../address.js';
import type { ConnectionOptions, JobSide } from '../options.js';
import { channelOpener } from './channel.js';
import { statusError, transportError } from './errors.js';
import type { Method, Replies, Status } from './messages.js';
import { decodeReply, Request } from './proto.js';

/** For this long after its connection was lost, the server is taken to be one that may have restarted. */
const RECOVERY_MS = 300_000;

export interface ClientSettings {
  readonly hostPort: string;
  readonly side: JobSide;
  readonly tls: ConnectionOptions['tls'];
  readonly credentials: Credentials;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

export interface CallSettings {
  readonly database: string;
  readonly timeoutMs?: number;
  /** Lets the call finish even if the run is cancelled. */
  readonly uninterruptible?: boolean;
}

export class MilvusClient {
  readonly #authorization: string;
  #grpc: Client;
  #lostAt = -Infinity;
  #isWatching = false;
  #isClosed = false;

  private constructor(
    private readonly settings: ClientSettings,
    private readonly openChannel: () => Client,
  ) {
    this.#authorization = Buffer.from(authToken(settings.credentials)).toString('base64');
    this.#grpc = openChannel();
  }

  static async create(settings: ClientSettings): Promise<MilvusClient> {
    return new MilvusClient(settings, await channelOpener(settings.hostPort, settings.tls, settings.side));
  }

  /** Sends a request once. Throws the classified error when the transport or the reply's status fails. */
  async call<Name extends Method>(
    method: Name,
    request: object,
    settings: CallSettings,
  ): Promise<Replies[Name]> {
    const reply = decodeReply(method, await this.#send(method, request, settings));
    const status = ('status' in reply ? reply.status : reply) as Status | null;
    const mayHaveRestarted = performance.now() - this.#lostAt < RECOVERY_MS;
    const error =
      status && statusError(method, { ...status, reason: this.#redact(status.reason) }, mayHaveRestarted);
    if (error) {
      throw error;
    }
    return reply as Replies[Name];
  }

  close(): void {
    this.#isClosed = true;
    this.#grpc.close();
  }

  /** Opens a new channel, since a stalled one can still count as ready. Calls on the old one run to their deadlines. */
  #abandon(stalled: Client): void {
    if (stalled === this.#grpc && !this.#isClosed) {
      this.#grpc = this.openChannel();
      stalled.close();
    }
  }

  #send(method: Method, request: object, settings: CallSettings): Promise<Buffer> {
    const { hostPort, timeoutMs } = this.settings;
    const signal = settings.uninterruptible ? undefined : this.settings.signal;
    signal?.throwIfAborted();
    const metadata = new Metadata();
    metadata.set('dbname', settings.database);
    if (this.#authorization !== '') {
      metadata.set('authorization', this.#authorization);
    }
    const encoded = new Request(method, request);
    const grpc = this.#grpc;
    return new Promise((resolve, reject) => {
      const cancel = (): void => call.cancel();
      const call = grpc.makeUnaryRequest(
        `/milvus.proto.milvus.MilvusService/${method}`,
        (given: Request) => given as unknown as Buffer,
        (bytes) => bytes,
        encoded,
        metadata,
        { deadline: Date.now() + (settings.timeoutMs ?? timeoutMs) },
        (error, bytes) => {
          signal?.removeEventListener('abort', cancel);
          if (error) {
            this.#lostAt = error.code === Grpc.UNAVAILABLE ? performance.now() : this.#lostAt;
            if (error.code === Grpc.DEADLINE_EXCEEDED) {
              this.#abandon(grpc);
            }
            error.details = this.#redact(error.details);
            reject(transportError(method, error, hostPort, this.settings.side));
          } else {
            // Only an answer shows that grpc-js is done with the request's bytes.
            encoded.release();
            this.#watchConnection();
            resolve(bytes ?? Buffer.alloc(0));
          }
        },
      );
      signal?.addEventListener('abort', cancel);
    });
  }

  /** A restart need not fail any call: Milvus opens its port at once, and holds new connections until it is up. */
  #watchConnection(): void {
    const channel = this.#grpc.getChannel();
    if (this.#isWatching) {
      return;
    }
    if (channel.getConnectivityState(false) !== connectivityState.READY) {
      this.#lostAt = performance.now();
      return;
    }
    this.#isWatching = true;
    channel.watchConnectivityState(connectivityState.READY, Infinity, () => {
      this.#isWatching = false;
      this.#lostAt = performance.now();
    });
  }

  #redact(text: string): string {
    const { password, token } = this.settings.credentials;
    return redactSecrets(text, [this.#authorization, token, password]);
  }
}
