import type { VNode } from 'preact';
import { session } from './api.js';

function submit(event: Event): void {
  event.preventDefault();
  const form = new FormData(event.currentTarget as HTMLFormElement);
  const [token, user] = ['token', 'user'].map((name) => (form.get(name) as string).trim());
  // No header can hold other characters, and no token does.
  session.begin(token.replace(/[^\x21-\x7e]/g, '?'), user);
}

export function SignIn(): VNode {
  return (
    <form class="panel sign-in" onSubmit={submit}>
      <h2>Sign in</h2>
      <label>
        Token <input name="token" type="password" autocomplete="current-password" required autofocus />
      </label>
      <label>
        Your name, for the audit log <input name="user" autocomplete="username" defaultValue={session.user} />
      </label>
      {session.token !== null && (
        <p class="brief" role="alert">
          The service does not know that token.
        </p>
      )}
      <button class="primary">Sign in</button>
    </form>
  );
}
