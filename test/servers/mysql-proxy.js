// Stands between vecferry and a real MariaDB, to inject the faults that a healthy server does not have.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { HOST } from './process.js';

/**
 * `intercept(start)` sees the start of each packet from the client. It answers `cut` to end the connection
 * before the server gets the packet, `lose reply` to end it when the server answers, or `stall` to pass nothing on.
 */
export async function startMysqlProxy(port, intercept) {
  const sockets = new Set();
  const proxy = createServer((client) => {
    const server = connect(port, HOST);
    let fault;
    const cut = () => [client, server].forEach((socket) => socket.destroy());
    [client, server].forEach((socket) => sockets.add(socket.on('error', cut).on('close', cut)));
    client.on('data', (chunk) => {
      fault ??= intercept(chunk.toString('latin1', 5, 200));
      return fault === 'cut' ? cut() : fault === 'stall' || server.write(chunk);
    });
    server.on('data', (chunk) => (fault ? cut() : client.write(chunk)));
  });
  await once(proxy.listen(0, HOST), 'listening');
  const stop = async () => {
    sockets.forEach((socket) => socket.destroy());
    await once(proxy.close(), 'close');
  };
  return { port: proxy.address().port, stop };
}
