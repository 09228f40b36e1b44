import { existsSync, mkdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished } from 'vitest';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const onPath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => NAMES.map((name) => join(folder, name)));
const executablePath = process.env.VECFERRY_TEST_CHROMIUM ?? onPath.find(existsSync);

/** Its tests skip without one, except in CI. */
export const HAS_BROWSER = executablePath !== undefined || process.env.CI === 'true';

let browser;
afterAll(async () => (await browser)?.close());

/** A page in real Chromium, which must end the test with no script error, and no request for anything but `url`. */
export async function openPage(url: string) {
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  browser ??= chromium.launch({ executablePath: executablePath ?? NAMES[0], args });
  const page = await (await browser).newPage({ viewport: { width: 1360, height: 760 }, timezoneId: 'UTC' });
  const faults = [];
  page.setDefaultTimeout(90_000);
  page.on('pageerror', ({ message }) => faults.push(message));
  page.on(
    'console',
    (message) => message.text().includes('Content Security Policy') && faults.push(message.text()),
  );
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  onTestFinished(() => page.close().then(() => expect(faults).toEqual([])));
  await page.goto(url);
  return page;
}

/** Into the folder that VECFERRY_TEST_SCREENSHOTS names, if it is set. */
export async function screenshot(page, name: string) {
  const folder = process.env.VECFERRY_TEST_SCREENSHOTS;
  if (folder) {
    mkdirSync(folder, { recursive: true });
    await page.screenshot({ path: join(folder, `${name}.png`), fullPage: true });
  }
}
