// Turns the address of a Milvus server, in the forms that its SDKs take, into a vecferry location.
import type { Settings } from './settings.js';

const ENDPOINT = /^(?:(https?|tcp|grpc):\/\/)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?(?:\/(\w+)?\/?)?$/i;

export interface Server {
  readonly isTls: boolean;
  readonly host: string;
  readonly port: string | undefined;
  /** The SDKs take a database from the path. */
  readonly database: string | undefined;
}

export function readServer(settings: Settings, name: string, fallback?: string): Server {
  const text = settings.text(name) ?? fallback;
  const match = ENDPOINT.exec(text ?? '') as (string | undefined)[] | null;
  if (!match) {
    throw settings.mistake(
      name,
      text === undefined ? 'is missing' : "is not a server's address",
      'write host:port or https://host:port, with no credentials or placeholders in it',
    );
  }
  const [, scheme, host = '', port, database] = match;
  return { isTls: scheme?.toLowerCase() === 'https', host, port, database };
}

/** A database's or a collection's name. */
export function readName(settings: Settings, name: string): string | undefined {
  const text = settings.text(name);
  if (text !== undefined && !/^[A-Za-z_]\w*$/.test(text)) {
    throw settings.mistake(name, 'is not a name that Milvus allows', 'use letters, digits and underscores');
  }
  return text;
}

export function readCollection(settings: Settings, name: string): string {
  const collection = readName(settings, name);
  if (collection === undefined) {
    throw settings.mistake(name, 'is missing', 'add it, with the name of the collection');
  }
  return collection;
}

export function locationOf({ isTls, host, port, database }: Server, collection: string): string {
  const path = database === undefined ? collection : `${database}/${collection}`;
  return `milvus${isTls ? '+https' : ''}://${host}${port === undefined ? '' : `:${port}`}/${path}`;
}
