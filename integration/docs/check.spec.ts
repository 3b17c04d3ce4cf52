import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { scratchFolder } from './support/page.js';

const folder = scratchFolder();
const FENCE = '```';

function check(pages) {
  const files = Object.entries(pages).map(([name, lines]) => {
    writeFileSync(path.join(folder, name), lines.join('\n'));
    return path.join(folder, name);
  });
  const { status, stderr } = spawnSync(process.execPath, ['tools/docs/check.js', ...files], { encoding: 'utf8' });
  return { status, problems: stderr.match(/\w+\.md:\d+: .*/g) ?? [] };
}

const block = (...lines) => [`${FENCE}ts`, ...lines, FENCE];

describe('the docs check', () => {
  it('passes blocks that import each other, and links that lead somewhere', () => {
    const good = [
      '# `A` title',
      ...block('// one.ts', 'export const one = 1;'),
      ...block("import { one } from './one.js';", 'await Promise.resolve(one + 1);'),
      '[here](#a-title), [there](good.md#a-title), [outside](https://example.com/nothing.md), `[code](nothing.md)`',
    ];
    expect(check({ 'good.md': good })).toEqual({ status: 0, problems: [] });
  }, 90_000);

  it('names the page and line of each mistake', () => {
    const first = block('// one.ts', 'export const loose = (value) => value;');
    const second = [
      '- In a list:',
      ...block("import './one.js';", "import { loose } from './one.js';").map((line) => `  ${line}`),
      '',
      'A paragraph with',
      '[no file](nothing.md)',
      '',
      '| A table |',
      '| --- |',
      '| [no heading](first.md#nothing) |',
    ];
    expect(check({ 'first.md': [...first, ...first], 'second.md': second })).toEqual({
      status: 1,
      problems: [
        'first.md:6: An earlier block is called one.ts too.',
        expect.stringContaining('first.md:3: TS7006'),
        expect.stringContaining('second.md:3: TS2307'),
        expect.stringContaining('second.md:4: TS2307'),
        'second.md:8: The link to nothing.md is broken: there is no such file.',
        'second.md:12: The link to first.md#nothing is broken: there is no such heading.',
      ],
    });
  }, 90_000);
});
