import { fold, isIdentifier, keyAt, type Token } from '../text/token.js';
import { type Argument, argumentOf, type FunctionCall, resolve } from './calls.js';

/** A change to one of PostgreSQL's settings. What the server has to compute is absent. */
export interface SettingChange {
  /** RESET ALL has the name `all`. */
  readonly name: Argument | undefined;
  readonly isLocal: Argument | undefined;
}

const TRUE = /^\s*(?:t|tr|tru|true|y|ye|yes|on|1)\s*$/i;
// The forms of SET that do not spell out the setting's name. A new session user also resets the role.
const SPECIAL_FORMS = new Map([
  ['time zone', ['timezone']],
  ['session authorization', ['role', 'session_authorization']],
  ['session characteristics', ['default_transaction_isolation', 'default_transaction_read_only']],
  ['xml option', ['xmloption']],
  ['schema', ['search_path']],
  ['names', ['client_encoding']],
  ['transaction', []],
  ['constraints', []],
]);

/** Whether a change is known to end with the transaction. */
export function isLocalChange({ isLocal }: SettingChange, values: unknown): boolean {
  return TRUE.test(resolve(isLocal, values) ?? '');
}

export function changeByCall(tokens: readonly Token[], call: FunctionCall): SettingChange {
  return { name: argumentOf(tokens, call, 0), isLocal: argumentOf(tokens, call, 2) };
}

/** What the SET or RESET at `start` changes. */
export function changesBySet(tokens: readonly Token[], start: number): SettingChange[] {
  const scope = keyAt(tokens, start + 1);
  const hasScope = (scope === 'local' || scope === 'session') && keyAt(tokens, start + 2) !== '.';
  const at = hasScope && !specialFormAt(tokens, start + 1) ? start + 2 : start + 1;
  const isLocal = [String(hasScope && scope === 'local')];
  const names = specialFormAt(tokens, at) ?? [dottedNameAt(tokens, at)];
  return names.map((name) => ({ name: name === undefined ? undefined : [name], isLocal }));
}

function specialFormAt(tokens: readonly Token[], at: number): string[] | undefined {
  const [first, second] = [keyAt(tokens, at), keyAt(tokens, at + 1)];
  return second === '.' ? undefined : (SPECIAL_FORMS.get(`${first} ${second}`) ?? SPECIAL_FORMS.get(first));
}

function dottedNameAt(tokens: readonly Token[], start: number): string | undefined {
  const parts: string[] = [];
  for (let at = start; at === start || keyAt(tokens, at - 1) === '.'; at += 2) {
    if (!isIdentifier(tokens[at]) || tokens[at].isEscaped) return undefined;
    parts.push(fold(tokens[at].text));
  }
  return parts.join('.');
}
