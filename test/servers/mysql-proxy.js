// Stands between vecferry and a real MySQL, to inject the faults that a healthy server does not have.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { HOST } from './process.js';

/** From MySQL 8 on, two bytes that count a query's attributes come before its text. */
const statementIn = (chunk) => chunk.toString('latin1', chunk[5] === 0 ? 7 : 5, 200);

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
      fault ??= intercept(statementIn(chunk));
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
