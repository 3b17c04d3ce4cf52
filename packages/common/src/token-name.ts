/** How an injection token reads in a message. */
export function tokenName(token: unknown): string {
  if (typeof token === 'function') return token.name || '(anonymous)';
  if (typeof token === 'symbol') return token.description ?? token.toString();
  return String(token);
}
