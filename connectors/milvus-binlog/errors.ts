import { invalid, messageOf, VecferryError } from 'vecferry/connector';

/** For bytes that are not what Milvus writes. `cause` is a reason, or what a decoder threw. */
export function damaged(display: string, cause: unknown): VecferryError {
  return cause instanceof VecferryError
    ? cause
    : new VecferryError('stopped', `${display} is damaged: ${messageOf(cause)}`, {
        hint: 'copy it again from where it came, or read the collection by query',
        cause: cause instanceof Error ? cause : undefined,
      });
}

export function unreadable(display: string, what: string): VecferryError {
  return invalid(
    `${display} is ${what}, which vecferry cannot read`,
    'read the collection from its server: a milvus:// source without via: binlog',
  );
}

export function refuseWhere({ where }: { readonly where?: string | undefined }): void {
  if (where !== undefined) {
    throw invalid(
      'source.where needs a server to run it, and binlogs are read without one',
      'keep the rows that you want with a filter step',
    );
  }
}
