// The same job with LanceDB and the Node SDK's `insert`, two requests at a time: node node-sdk.js TABLE PORT
import { basename, dirname } from 'node:path';
import { connect } from '@lancedb/lancedb';
import { DataType, MilvusClient } from '@zilliz/milvus2-sdk-node';

const [path, port] = process.argv.slice(2);
const table = await (await connect(dirname(path))).openTable(basename(path, '.lance'));
const dim = (await table.schema()).fields.find(({ name }) => name === 'vector').type.listSize;
const collection = { collection_name: 'bench' };
const client = new MilvusClient({
  address: `127.0.0.1:${port}`,
  timeout: 300_000,
  telemetry: { enabled: false },
});

await client.createCollection({
  ...collection,
  fields: [
    { name: 'id', data_type: DataType.Int64, is_primary_key: true },
    { name: 'caption', data_type: DataType.VarChar, max_length: 65535 },
    { name: 'vector', data_type: DataType.FloatVector, dim },
  ],
});
await client.createIndex({ ...collection, field_name: 'vector', index_type: 'FLAT', metric_type: 'COSINE' });

const batches = table.query().execute({ maxBatchLength: 1024 });
async function work() {
  for (let next = await batches.next(); !next.done; next = await batches.next()) {
    const toRow = ({ id, caption, vector }) => ({
      id: Number(id),
      caption,
      vector: Array.from(vector.toArray()),
    });
    await client.insert({ ...collection, data: next.value.toArray().map(toRow) });
  }
}
await Promise.all([work(), work()]);
await client.loadCollection(collection);
await client.closeConnection();
