// Finds the values for which Lance would refuse a whole chunk, or which it would silently change.
import type { Data, Field, JsonLimits, Refuse } from 'vecferry/connector';
import {
  canonicalJson,
  childFields,
  isJson,
  itemsOf,
  refuseParent,
  Type,
  typeOf,
  validJson,
  withoutNulls,
} from 'vecferry/connector';

export function holdsJson(field: Field): boolean {
  return isJson(field) || childFields(typeOf(field)).some(holdsJson);
}

function isDouble(text: string): boolean {
  const nearest = String(Number(text));
  const unsignedZero = text.replace(/^-(?=[0.]+$)/, '');
  return (
    nearest === text ||
    (Number.isFinite(Number(text)) && canonicalJson(nearest) === canonicalJson(unsignedZero))
  );
}

/** Lance's binary JSON has 64-bit integers and doubles. */
export const LANCE_JSON: JsonLimits = { store: 'Lance', hasUniqueNames: true, keepsNumber: isDouble };

/** `field` is the table's, in plain form. */
export function checkValues(field: Field, data: Data, fileFormat: string, refuse: Refuse): void {
  if (!field.nullable) {
    withoutNulls('null, but the table does not allow one').apply(data, refuse);
  } else if (fileFormat === '2.0' && data.typeId === Type.Struct) {
    withoutNulls('file format 2.0 cannot hold a null struct').apply(data, refuse);
  }
  if (isJson(field)) {
    validJson(LANCE_JSON, 'store the column as string, with target.types').apply(data, refuse);
  }
  for (const [index, child] of childFields(typeOf(field)).entries()) {
    const part = data.typeId === Type.Struct ? data.children[index] : itemsOf(data);
    checkValues(child, part, fileFormat, refuseParent(data, child, refuse));
  }
}
