// The page, as one document with its script and styles inside. The build makes those two of src/service/page/.
import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageFile } from '../../core/system/package.js';

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path d="M1 9h14l-3 5H4zM5 3h6v5H5z" fill="#2563eb"/></svg>`;

/** `policy` is a Content-Security-Policy that allows only the page's own script, and requests only to this service. */
export function readPage(): { readonly html: string; readonly policy: string } {
  const [script, style] = ['js', 'css'].map((end) =>
    readFileSync(packageFile(`dist/src/service/page/main.${end}`), 'utf8'),
  );
  const allow = (text: string): string => `'sha256-${hash('sha256', text, 'base64')}'`;
  const html = [
    '<!doctype html><html lang="en"><head><meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1"><title>vecferry</title>',
    `<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}"><style>${style}</style></head>`,
    `<body><noscript>This page needs JavaScript.</noscript><script type="module">${script}</script></body></html>`,
  ];
  return {
    html: html.join(''),
    policy: `script-src ${allow(script)}; style-src ${allow(style)}; connect-src 'self'; img-src data:`,
  };
}
