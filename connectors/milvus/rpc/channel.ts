// Opens the gRPC channel: TLS, and the settings that leave sizes and retries to vecferry.
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import { type ChannelCredentials, Client, type ClientOptions, credentials } from '@grpc/grpc-js';
import { invalid, messageOf } from 'vecferry/connector';
import type { ConnectionOptions, JobSide } from '../options.js';

type Tls = NonNullable<ConnectionOptions['tls']>;

const OPTIONS: ClientOptions = {
  'grpc.max_receive_message_length': -1,
  'grpc.max_send_message_length': -1,
  'grpc.enable_retries': 0,
  'grpc.initial_reconnect_backoff_ms': 200,
  'grpc.max_reconnect_backoff_ms': 2000,
  'grpc.service_config_disable_resolution': 1,
  'grpc.use_local_subchannel_pool': 1,
  // With HTTP/2's default of 64 KB, a page would wait for a round trip some sixty times.
  'grpc-node.flow_control_window': 16 * 1024 * 1024,
  'grpc.primary_user_agent': 'vecferry',
};

/** grpc-js always names the server in the TLS greeting, and Node refuses an IP address there. */
const NO_SERVER_NAME = 'unnamed.invalid';

/** The certificate must be for `identity`, whatever name the greeting held. */
async function tlsCredentials(tls: Tls, identity: string, side: JobSide): Promise<ChannelCredentials> {
  try {
    const read = async (path: string | undefined): Promise<Buffer | null> => (path ? readFile(path) : null);
    return credentials.createSsl(await read(tls.ca), await read(tls.key), await read(tls.cert), {
      checkServerIdentity: (_name, certificate) => checkServerIdentity(identity, certificate),
    });
  } catch (error) {
    throw invalid(
      `cannot use the files in ${side}.tls: ${messageOf(error)}`,
      'ca, cert and key are PEM files; cert and key go together',
    );
  }
}

/** Each channel that the answer opens has a connection of its own. */
export async function channelOpener(
  hostPort: string,
  tls: Tls | undefined,
  side: JobSide,
): Promise<() => Client> {
  const host = hostPort.replace(/^\[|\]?:\d+$/g, '');
  // A proxy from the environment cannot reach this machine's own ports.
  const isLoopback = /^(localhost|127(\.\d+){3}|::1)$/.test(host);
  const options = { ...OPTIONS, 'grpc.enable_http_proxy': Number(!isLoopback) };
  if (!tls) {
    return () => new Client(hostPort, credentials.createInsecure(), options);
  }
  const identity = tls.server_name ?? host;
  const secure = await tlsCredentials(tls, identity, side);
  return () =>
    new Client(hostPort, secure, {
      ...options,
      'grpc.ssl_target_name_override': isIP(identity) ? NO_SERVER_NAME : identity,
      'grpc.default_authority': tls.server_name ?? hostPort,
    });
}
