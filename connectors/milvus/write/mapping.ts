// The result of matching a source's columns to a collection's fields, which map-columns.ts does.
import type { Binding, BoundColumn } from 'vecferry/connector';
import type { Collection, MilvusField } from '../schema/collection.js';
import type { Server } from '../server/features.js';

export interface MappedColumn extends BoundColumn {
  readonly name: string;
  /** A `dynamic key` goes into the dynamic field under its own name; `$meta` and `$partition` have roles of their own. */
  readonly role: 'field' | 'dynamic key' | 'dynamic field' | 'partition';
  /** Set only in the role `field`. */
  readonly field: MilvusField | undefined;
  /** `target.nulls` replaces its nulls. */
  readonly isFilled?: boolean;
}

export type MappedKey = MappedColumn & { readonly field: MilvusField };

export interface Mapping extends Binding {
  readonly collection: Collection;
  readonly server: Server;
  /** In the source's order. */
  readonly columns: readonly MappedColumn[];
  /** The job's key. Its field is the primary key, unless that is an auto ID. */
  readonly key: MappedKey | undefined;
  /** Fields that a row must carry and the source does not give. Each is nullable or has a default. */
  readonly unsupplied: readonly MilvusField[];
  /** Each row goes to the partition that it names. */
  readonly isRouted: boolean;
}
