// Lists, structs and maps.
import { identifier } from './literals.js';
import { type Call, constantText, type Rule, smallInteger, type Written } from './rule.js';

/** Floats are left out of searches, for their NaN and their two zeros. */
const SOUGHT = '(bool|int|decimal|text|date|timestamp)';

function member([struct]: string[], { args }: Call): Written {
  const wanted = constantText(args[1])?.toLowerCase();
  const name = args[0].type.members?.find((one) => one.toLowerCase() === wanted);
  // Without brackets, Spark would first look for a table with the column's name.
  return name ? `(${struct}).${identifier(name)}` : undefined;
}

function item([list]: string[], { args }: Call): Written {
  const place = smallInteger(args[1]);
  return place ? `try_element_at(${list}, ${place})` : undefined;
}

/** Spark gives null for a list that lacks the value and holds a null. */
function contains([list, value]: string[], { args }: Call): Written {
  const found = `coalesce(array_contains(${list}, ${value}), false)`;
  return args[0].type.item?.name === args[1].type.name
    ? `CASE WHEN ${list} IS NOT NULL AND ${value} IS NOT NULL THEN ${found} END`
    : undefined;
}

export const NESTED_RULES: readonly Rule[] = [
  ['list_value', /^/, (sql, { type }) => type.spark && `CAST(array(${sql.join(', ')}) AS ${type.spark})`],
  ['length, len, array_length', /^list$/, ([list]) => `size(${list})`],
  ['array_extract, list_extract, list_element', /^list int$/, item],
  ['contains, list_contains, list_has, array_contains, array_has', new RegExp(`^list ${SOUGHT}$`), contains],
  ['struct_extract, array_extract', /^struct text$/, member],
  ['map_extract_value', /^map (int|text)$/, ([map, key]) => `try_element_at(${map}, ${key})`],
];
