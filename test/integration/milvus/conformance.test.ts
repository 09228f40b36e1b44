// The conformance kit on Milvus.
import { describe, expect, test } from 'vitest';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { fresh } from '../../support/command.js';
import { unchecked } from '../../support/conformance.js';
import { repeats } from '../../support/repeats.js';
import { useServer } from '../../support/server.js';

describe.each([['Milvus 2.3.5', startMilvus], ...repeats(['Milvus Lite 3', startLite3])])(
  '%s',
  (_name, start) => {
    const milvus = useServer(start);
    test('passes in all modes', { timeout: 300_000 }, async () => {
      expect(await unchecked({ location: () => milvus.at(fresh().name) })).toBe('snapshotId changes follow');
    });
  },
);
