// The page's calls to the service. The token lives as long as the tab, and is never a cookie.
import { useEffect, useState } from 'preact/hooks';
import type { ErrorView } from '../api-schemas.js';

const POLL_MS = 1000;
const TIMEOUT_MS = 10_000;

export class ApiError extends Error {
  /** `status` is 0 when the service did not answer. */
  constructor(
    readonly status: number,
    readonly view: ErrorView,
  ) {
    super(view.message);
  }
}

const refreshes = new EventTarget();

export const session = {
  get token(): string | null {
    return sessionStorage.getItem('vecferry-token');
  },
  get user(): string {
    return localStorage.getItem('vecferry-user') ?? '';
  },
  begin(token: string, user: string): void {
    sessionStorage.setItem('vecferry-token', token);
    localStorage.setItem('vecferry-user', user);
    refreshes.dispatchEvent(new Event('refresh'));
  },
  end(): void {
    sessionStorage.removeItem('vecferry-token');
    location.reload();
  },
};

/** A 64-bit key would lose its last digits as a number. */
function keepDigits(_key: string, value: unknown, context?: { source?: string }): unknown {
  const isRounded =
    typeof value === 'number' && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? '');
  return isRounded ? BigInt(context?.source ?? '') : value;
}

async function call<Answer>(path: string, init: RequestInit = {}): Promise<Answer> {
  const { token, user } = session;
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    'x-vecferry-user': encodeURIComponent(user),
  };
  let status = 0;
  let answer: unknown;
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    // Relative, so that a proxy may serve the page under a path.
    const response = await fetch(`api/${path}`, { ...init, headers, signal });
    status = response.status;
    answer = JSON.parse(await response.text(), keepDigits);
  } catch {
    throw new ApiError(status, { message: 'The service does not answer.' });
  }
  if (status >= 400) {
    const { error } = answer as { error?: ErrorView };
    throw new ApiError(status, error ?? { message: `The service answers ${status}.` });
  }
  return answer as Answer;
}

export function act<Answer>(path: string, body: object = {}): Promise<Answer> {
  const sent = call<Answer>(path, { method: 'POST', body: JSON.stringify(body) });
  return sent.finally(() => refreshes.dispatchEvent(new Event('refresh')));
}

interface Polled<Answer> {
  /** The last answer, which stays while later calls fail. */
  readonly data?: Answer;
  readonly error?: ApiError;
}

/** Asks again and again while `isLive`, and once more when that ends. */
export function usePolled<Answer>(path: string, isLive = true): Polled<Answer> {
  const [state, setState] = useState<Polled<Answer> & { path?: string }>({});
  useEffect(() => {
    let timer = 0;
    let latest = 0;
    const ask = async (): Promise<void> => {
      clearTimeout(timer);
      const own = ++latest;
      const got: Polled<Answer> = await call<Answer>(path).then(
        (data) => ({ data }),
        (error: ApiError) => ({ error }),
      );
      if (own === latest) {
        setState((before) => ({ path, data: before.path === path ? before.data : undefined, ...got }));
        const isWanted = got.error ? got.error.status !== 401 : isLive;
        timer = isWanted ? setTimeout(refresh, document.hidden ? 10 * POLL_MS : POLL_MS) : 0;
      }
    };
    const refresh = (): void => void ask();
    refresh();
    refreshes.addEventListener('refresh', refresh);
    document.addEventListener('visibilitychange', refresh);
    return () => {
      latest++;
      clearTimeout(timer);
      refreshes.removeEventListener('refresh', refresh);
      document.removeEventListener('visibilitychange', refresh);
    };
  }, [path, isLive]);
  return state.path === path ? state : {};
}
