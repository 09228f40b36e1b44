/** Where one column goes. */
export interface ColumnPlan {
  readonly column: string;
  readonly type: string;
  readonly field: string;
  readonly field_type: string;
  /** How the value's form changes, if it does. */
  readonly conversion?: string;
  /** The conversion can lose information. */
  readonly lossy: boolean;
}
