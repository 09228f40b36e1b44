import {
  choice,
  duration,
  flag,
  group,
  integer,
  mapping,
  names,
  path,
  place,
  s3Options,
  scalar,
  searchShape,
  secret,
  text,
  tuning,
  z,
} from 'vecferry/connector';
import { bulkShape } from './bulk/options.js';
import { KINDS, parseType } from './schema/field-type.js';

const fieldType = scalar(
  `a Milvus type (${Object.keys(KINDS).join(', ')}), with sizes as in varchar(200) or array<int64>(16)`,
  parseType,
).meta({ words: Object.keys(KINDS) });

export const PARTITION_NAME = /^\w[\w-]{0,254}$/;

const partitionName = scalar('a name of letters, digits and underscores', (name) =>
  PARTITION_NAME.test(name) ? name : undefined,
);

const connectionShape = {
  user: text().optional().describe('Instead of the user in the location.'),
  password: secret().optional().describe('Instead of the password in the location; needs no escaping.'),
  token: secret().optional().describe('An API key, or `user:password`.').meta({ example: '${MILVUS_TOKEN}' }),
  tls: group({
    ca: path().optional().describe('The certificate authority, in PEM. Default: those Node trusts.'),
    cert: path().optional().describe('The client certificate, for mutual TLS.'),
    key: path().optional().describe("That certificate's private key."),
    server_name: text().optional().describe("The name in the server's certificate, if it is not the host."),
  })
    .optional()
    .describe('Turns TLS on, as `milvus+https://` does.'),
  timeout: duration()
    .prefault('2m' as never)
    .describe('How long one request may go unanswered before it is retried. Default: 2m.'),
};

/** Which end of the job a connection serves, for messages that name its options. */
export type JobSide = 'source' | 'target';

export type ConnectionOptions = z.output<z.ZodObject<typeof connectionShape>>;

export const sourceOptions = group({
  ...connectionShape,
  columns: names()
    .optional()
    .describe(
      'The columns to read. Default: every field, `$meta` and `$partition`, but no output of a function.',
    )
    .meta({ example: '[id, title, vector]' }),
  where: text()
    .optional()
    .describe('A Milvus filter, on the names of fields.')
    .meta({ example: '"price > 0"' }),
  partitions: names()
    .meta({ expected: 'a partition name or a list of them' })
    .optional()
    .describe('The partitions to read. Default: all.'),
  load: flag().optional().describe('Load the collection if it is not loaded. Default: only on Milvus Lite.'),
  live: flag()
    .optional()
    .describe('Go on when writes change the number of rows during the read. Default: fail.'),
  stored_types: flag()
    .optional()
    .describe(
      "Give Milvus's own names and types, not those that the columns had before vecferry stored them.",
    ),
  concurrency: tuning(integer(1, 32).optional()).describe(
    'Key ranges to read at once. Default: 4; 2 on Milvus Lite.',
  ),
  via: tuning(choice(['query', 'binlog']).optional()).describe(
    '`binlog` flushes the collection and reads its files from `storage`. Default: `query`.',
  ),
  storage: tuning(place().optional()).describe(
    "For `via: binlog`: the server's bucket and root path, such as `s3://a-bucket/files`, or its `localStorage.path`.",
  ),
  s3: s3Options,
});

export type SourceOptions = z.output<typeof sourceOptions>;

export const targetOptions = group({
  ...connectionShape,
  partition: partitionName
    .optional()
    .describe('The partition to write and verify. Created if absent.')
    .meta({ example: 'spring' }),
  partition_key: text()
    .optional()
    .describe('For a new collection: the column by which Milvus partitions it.')
    .meta({ example: 'tenant' }),
  ...searchShape,
  dynamic: flag()
    .optional()
    .describe(
      'For a new collection: give it a dynamic field, for keys that have no field. Default: if the source has one.',
    ),
  load: flag()
    .optional()
    .describe(
      'Index and load the collection. Default: only one that vecferry created, and never in `verify`.',
    ),
  keep_previous: integer(0, 100)
    .default(1)
    .describe('In mode `replace`: how many earlier collections to keep for a rollback. Default: 1.'),
  types: mapping('a mapping of columns to Milvus types', fieldType)
    .optional()
    .describe('For a new collection: overrides the type that a column gets.')
    .meta({ example: '{title: varchar(512)}' }),
  nulls: mapping('a mapping of columns to values', z.unknown())
    .optional()
    .describe('The value to store where a column is null.')
    .meta({ example: '{title: ""}' }),
  search_params: mapping('a mapping of search parameters', text())
    .optional()
    .describe("For `verify --recall`, such as `{ef: 64}`. Default: the server's."),
  ...bulkShape,
});

export type TargetOptions = z.output<typeof targetOptions>;

/** `inspect` takes a location as either end of a job would. */
export const previewOptions = group({
  ...sourceOptions.shape,
  ...targetOptions.shape,
  via: choice(['query', 'binlog', 'insert', 'bulk']).optional(),
});

export type PreviewOptions = z.output<typeof previewOptions>;
