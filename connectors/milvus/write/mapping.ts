// The result of matching a source's columns to a collection's fields, which map-columns.ts does.
import type { Data, Field } from '../../../src/core/arrow.js';
import type { ColumnPlan } from '../../../src/core/contracts/column-plan.js';
import type { Cast } from '../../../src/formats/values/cast.js';
import type { Collection, MilvusField } from '../schema/collection.js';
import type { Server } from '../server/features.js';

export interface MappedColumn {
  readonly name: string;
  /** A `dynamic key` goes into the dynamic field under its own name; `$meta` and `$partition` have roles of their own. */
  readonly role: 'field' | 'dynamic key' | 'dynamic field' | 'partition';
  /** Set only in the role `field`. */
  readonly field: MilvusField | undefined;
  readonly stored: Field;
  readonly cast: Cast;
  /** One row that replaces each null. */
  readonly fill: Data | undefined;
  readonly plan: ColumnPlan;
}

export type MappedKey = MappedColumn & { readonly field: MilvusField };

export interface Mapping {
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
  /** A null stands for the field's default, as in Milvus's import files. For any other source that would alter the row. */
  readonly nullMeansDefault?: boolean;
}
