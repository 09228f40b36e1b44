// A migration keeps its search results: at each store, that store's own client finds the neighbours that NumPy finds.
import { join } from 'node:path';
import { test } from 'vitest';
import { startMilvus } from '../../servers/milvus.js';
import { useChroma } from '../../support/chroma.js';
import { folder, fresh } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const milvus = useServer(startMilvus);
const chroma = useChroma();

/** Lengths vary tenfold. `nearest[metric]` holds each query's ten neighbours. */
const TRUTH = `
random = np.random.default_rng(24)
points = (random.normal(size=(300, 16)) * random.uniform(0.5, 5, (300, 1))).astype("f4")
queries = (3 * random.normal(size=(20, 16))).astype("f4")
dot, lengths = queries.astype("f8") @ points.T, np.linalg.norm(points, axis=1)
distances = {"dot": -dot, "l2": lengths**2 - 2 * dot, "cosine": -dot / lengths}
nearest = {name: np.argsort(one)[:, :10].tolist() for name, one in distances.items()}
`;

/** No client is told a metric. */
const SEARCH = {
  lance: `found = [lance.dataset(path).to_table(nearest={"column": "vector", "q": q, "k": 10})["id"].to_pylist() for q in queries]`,
  milvus: `found = [[hit["id"] for hit in hits] for hits in client.search(name, queries, limit=10, consistency_level="Strong")]`,
  chroma: `found = [[int(id) for id in ids] for ids in get(client, name).query(query_embeddings=queries, n_results=10)["ids"]]`,
};

const judged = (search: string) => `${TRUTH}${search}
same(found, nearest[metric])
assert all(found != other for name, other in nearest.items() if name != metric)`;

test.for(['dot', 'l2', 'cosine'])(
  'unnormalised vectors under %s go from Lance through Milvus, Parquet and Chroma back to Lance',
  async (metric) => {
    const [{ name, path }, back] = [fresh(), fresh().path];
    const parquet = join(folder, `${name}.parquet`);
    await python(
      `${TRUTH}
table = write(path, {"id": range(300), "title": [f"item {n}" for n in range(300)], "vector": pa.FixedSizeListArray.from_arrays(points.ravel(), 16)})
table.create_index("vector", "IVF_FLAT", metric=metric, num_partitions=1)`,
      { path, metric },
    );
    await python(judged(SEARCH.lance), { path, metric });

    await syncAndVerify(path, milvus.at(name));
    await milvus.python(judged(SEARCH.milvus), { name, metric });
    await syncAndVerify(milvus.at(name), parquet);
    await syncAndVerify(parquet, chroma.at(name));
    await chroma.python(judged(SEARCH.chroma), { name, metric });
    await syncAndVerify(chroma.at(name), back);
    await python(judged(SEARCH.lance), { path: back, metric });

    await python(
      `
      before, after = lance.dataset(path), lance.dataset(back)
      same(after.schema.types, before.schema.types)
      same([index["type"] for index in after.list_indices()], ["IVF_FLAT"])`,
      { path, back },
    );
  },
);
