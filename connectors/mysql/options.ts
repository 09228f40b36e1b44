import {
  choice,
  duration,
  flag,
  group,
  integer,
  mapping,
  names,
  path,
  scalar,
  searchShape,
  secret,
  text,
  z,
} from 'vecferry/connector';
import { parseColumnType } from './column-type.js';

const tlsShape = {
  ca: path().optional().describe("The authority that signed the server's certificate, in PEM."),
  cert: path().optional().describe('A client certificate, for an account that requires one.'),
  key: path().optional().describe('The private key of that certificate.'),
  server_name: text().optional().describe('The name to expect in the certificate. Default: the host.'),
  verify_name: flag()
    .optional()
    .describe('False trusts any certificate that `ca` signed, such as the one that MySQL makes for itself.'),
};

function tlsSwitch(input: unknown): unknown {
  const isOn = flag().safeParse(input).data;
  return isOn === undefined ? input : isOn ? {} : undefined;
}

const connectionOptions = group({
  user: text().optional().describe('Instead of the user in the location. Default: root.'),
  password: secret()
    .optional()
    .describe('Instead of the password in the location; needs no escaping.')
    .meta({ example: '${MYSQL_PASSWORD}' }),
  tls: z
    .preprocess(tlsSwitch, group(tlsShape).optional())
    .meta({ expected: 'true, or a mapping', members: tlsShape })
    .optional()
    .describe('Requires TLS, and checks the certificate against `ca` or the authorities that Node trusts.'),
  allow_public_key_retrieval: flag()
    .optional()
    .describe(
      'Without TLS, lets MySQL 8 send the key that encrypts the password. Default: only on loopback.',
    ),
  timeout: duration()
    .optional()
    .describe(
      'How long a statement may go unanswered before it is retried. Default: while the server works on it.',
    ),
});

export const sourceOptions = group({
  ...connectionOptions.shape,
  columns: names()
    .optional()
    .describe('The columns to read. Default: all.')
    .meta({ example: '[id, title, embedding]' }),
  where: text().optional().describe('A filter in SQL, run by MySQL.').meta({ example: '"price > 0"' }),
  query: text().optional().describe('A SELECT to read instead of a table. The location then names no table.'),
  types: mapping('a mapping of columns to types', text())
    .optional()
    .describe(
      'Reads a column as another type: `float32[768]`, `vector` (of the length found), `bool`, `json`.',
    )
    .meta({ example: '{embedding: vector}' }),
  zero_dates_as_null: flag()
    .prefault(false)
    .describe('Reads `0000-00-00` and other impossible dates as null, not as bad rows. Default: false.'),
  count: flag()
    .prefault(true)
    .describe(
      'False skips the scan that counts the rows, and with it the total and its check. Default: true.',
    ),
  split_rows: integer(1)
    .optional()
    .describe('The rows in one range of the key. Default: about 64 MB of them.'),
  changes: choice(['binlog', 'scan'])
    .optional()
    .describe('How a later run finds what changed. Default: `binlog` for `--follow`, and otherwise `scan`.'),
  cursor: text()
    .optional()
    .describe('A TIMESTAMP or DATETIME column that every write sets. A later run reads only the newer rows.'),
  cursor_overlap: duration()
    .optional()
    .describe('How much earlier than its transaction a row may be stamped. Default: 5m.'),
  cursor_zone: text()
    .optional()
    .describe(
      'The zone of a DATETIME cursor: `UTC`, `+08:00`, `Europe/Paris`. Default: any, which rereads more.',
    ),
});

export const targetOptions = group({
  ...connectionOptions.shape,
  types: mapping(
    'a mapping of columns to MySQL types',
    scalar('a MySQL type such as varchar(200), decimal(10,2), datetime(6) or json', parseColumnType),
  )
    .optional()
    .describe('For a new table: overrides the type that a column gets.')
    .meta({ example: '{title: varchar(200)}' }),
  negative_zero_as_zero: flag()
    .prefault(false)
    .describe('Stores -0.0 as 0 in a FLOAT or DOUBLE column, not as a bad row. Default: false.'),
  indexes: searchShape.indexes.describe(
    'For a new table: indexes these columns, with `BTREE`, `auto` or `none`.',
  ),
  full_text: searchShape.full_text.describe('For a new table: gives a text column a FULLTEXT index.'),
  copy_schema: searchShape.copy_schema.describe(
    "Follow the source's indexes in a new table, and verify the metric that it records. Default: true.",
  ),
});

export function* sourceConflicts(options: SourceOptions): Generator<[string, string]> {
  const given = (...keys: (keyof SourceOptions)[]): string[] =>
    keys.filter((key) => options[key] !== undefined);
  if (options.cursor !== undefined && options.changes !== undefined) {
    yield ['cursor', 'and source.changes are two ways to find changes; remove one of them'];
  }
  for (const name of options.cursor === undefined ? given('cursor_overlap', 'cursor_zone') : []) {
    yield [name, 'needs source.cursor; name its column'];
  }
  for (const name of options.query === undefined ? [] : given('columns', 'where')) {
    yield [name, 'does not go with source.query; write it into the query'];
  }
}

export type SourceOptions = z.output<typeof sourceOptions>;
export type TargetOptions = z.output<typeof targetOptions>;
export type ConnectionOptions = z.output<typeof connectionOptions>;
