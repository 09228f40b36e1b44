import { expect, test } from 'vitest';
import { connectError, ConnectionLost, statementError } from '../../connectors/mysql/errors.js';
import { TransientError } from '../../src/core/errors.js';

const errorWith = (fields: object, message = 'no') => Object.assign(new Error(message), fields);

test('a statement is tried again only where that can help, and is in doubt only if the connection broke', () => {
  const kindOf = (errno: number) => {
    const error = statementError(errorWith({ errno }), 'db:3306');
    return error instanceof ConnectionLost
      ? 'lost'
      : error instanceof TransientError
        ? 'again'
        : error.status;
  };
  const kinds = { 1159: 'lost', 3169: 'lost', 1615: 'again', 3101: 'again', 1142: 'invalid', 1064: 'failed' };
  expect(Object.keys(kinds).map(Number).map(kindOf)).toEqual(Object.values(kinds));
});

test.for([
  [{ errno: 1129 }, 'Host is blocked', 'host cache'],
  [{ errno: 1524 }, "Plugin 'mysql_native_password' is not loaded", 'caching_sha2_password'],
  [{ errno: 3955 }, 'Account is blocked for 1 day(s)', 'check the user'],
  [
    {},
    'Server requested authentication using mysql_clear_password, which sends it plainly',
    'has a password',
  ],
] as const)('a login that cannot succeed is not tried again: %j', ([fields, message, hint]) => {
  expect(connectError(errorWith(fields, message), 'db:3306')).toMatchObject({
    status: 'invalid',
    message: `cannot connect to MySQL at db:3306: ${message.split(',')[0]}`,
    hint: expect.stringContaining(hint),
  });
});
