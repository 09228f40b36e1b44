// JSON Lines and CSV into Milvus.
import { describe, expect, test } from 'vitest';
import { startLite3 } from '../../servers/milvus.js';
import { readRejects, run, save } from '../../support/command.js';
import { syncAndVerify, useServer } from '../../support/server.js';

describe('to Milvus Lite 3', () => {
  const milvus = useServer(startLite3);
  const LINES =
    '{"id":9999999999999999,"code":"007","vector":[1,2]}\n{"id":2,"code":"010","vector":[0.5,-4]}\n';

  test('lists of numbers become the vector, with no option', async () => {
    await syncAndVerify(save('docs.ndjson', LINES), milvus.at('lines'));
    await syncAndVerify(
      save('docs.csv', 'id;code;vector\n9999999999999999;007;[1, 2]\n2;010;[0.5, -4]\n'),
      milvus.at('cells'),
    );
    await milvus.python(`
      for name in 'lines', 'cells':
          same([(row['id'], row['code'], list(row['vector'])) for row in rows(client, name)], [(2, '010', [0.5, -4]), (9999999999999999, '007', [1, 2])])`);
  });

  test('a cut-off file writes nothing, and a bad line is put aside', async () => {
    const cut = await run('sync', save('cut.jsonl', `${LINES}{"id":3,"vector":[0.`), milvus.at('cut'), {
      max_rejects: 9,
    });
    expect([cut.code, cut.stderr]).toEqual([2, expect.stringContaining('cut off')]);
    await milvus.python(`assert not client.has_collection('cut')`);
    const { code, json } = await run('sync', save('bad.jsonl', `{"id":3,}\n${LINES}`), milvus.at('bad'), {
      max_rejects: 1,
    });
    expect([code, json.rows.written]).toEqual([3, 2]);
    expect(readRejects(json.rejects)).toMatchObject([
      { text: '{"id":3,}', reason: expect.stringContaining('bad.jsonl:1: not valid JSON') },
    ]);
  });
});
