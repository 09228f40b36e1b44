// A spreadsheet runs a cell that starts with one of these characters, quoted or not; after a `'` it is text.
// Text that already has such a `'` gets another, so that the change can be undone exactly.
const FORMULA = /^'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;

export function guard(text: string): string {
  return FORMULA.test(text) ? `'${text}` : text;
}

export function unguard(text: string): string {
  return text.startsWith("'") && FORMULA.test(text) ? text.slice(1) : text;
}
