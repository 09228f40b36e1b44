// The limit for any client built on LanceDB and grpc-js: scan, and send Lance's bytes as they come, with
// nothing decoded, checked or set up. Only the discarding server takes this. node bare.js TABLE PORT
import { basename, dirname } from 'node:path';
import { Client, credentials } from '@grpc/grpc-js';
import { connectNative } from '../../dist/connectors/lance/native.js';

const SPLIT_ROWS = 1200;
const IN_FLIGHT = 4;

const [path, port] = process.argv.slice(2);
const table = await (await connectNative(dirname(path))).openTable(basename(path, '.lance'), []);
const total = await table.countRows();
const client = new Client(`127.0.0.1:${port}`, credentials.createInsecure(), { 'grpc.enable_retries': 0 });

/** Puts an insert's `num_rows` field in place of the first bytes, which is all that the server reads. */
function send(bytes, rows) {
  bytes.set([7 << 3, (rows & 127) | 128, rows >> 7]);
  const same = (message) => message;
  return new Promise((resolve, reject) => {
    const done = (error) => (error ? reject(error) : resolve());
    client.makeUnaryRequest('/milvus.proto.milvus.MilvusService/Insert', same, same, bytes, done);
  });
}

let next = 0;
async function work() {
  while (next < total) {
    const query = table.query();
    let rows = Math.min(SPLIT_ROWS, total - next);
    query.offset(next);
    query.limit(rows);
    next += rows;
    const stream = await query.execute(SPLIT_ROWS);
    for (let bytes = await stream.next(); bytes; bytes = await stream.next(), rows = 0) {
      await send(bytes, rows);
    }
  }
}
await Promise.all(Array.from({ length: IN_FLIGHT }, work));
client.close();
