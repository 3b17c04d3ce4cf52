import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';
import { boundaries } from './tools/eslint/boundaries.js';
import './tools/typescript/register.js';

const { noImportCircle } = await import('./tools/eslint/no-import-circle.ts');

export default defineConfig(
  { ignores: ['**/dist/', '**/coverage/', '**/generated/', 'tools/compat/installs/'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.nodeBuiltin },
    linterOptions: { reportUnusedDisableDirectives: 'error' },
    plugins: { local: { rules: { 'no-import-circle': noImportCircle } } },
    rules: {
      'local/no-import-circle': 'error',
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['**/*.cjs'],
    languageOptions: { sourceType: 'commonjs', globals: globals.node },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  {
    files: ['packages/*/src/**'],
    rules: {
      'no-console': 'error',
      'no-restricted-globals': ['error', '__dirname', '__filename', 'require'],
      'no-restricted-syntax': [
        'error',
        { selector: 'MetaProperty[meta.name="import"]', message: 'The source is also built as CommonJS.' },
        { selector: 'ExportAllDeclaration', message: 'Export by an explicit list.' },
      ],
    },
  },
  {
    files: ['integration/**', 'sample/*/test/**', 'packages/*/type-tests/**', '**/*.spec.ts'],
    rules: {
      // A fixture often takes a parameter only to depend on it.
      '@typescript-eslint/no-unused-vars': ['error', { args: 'none', ignoreRestSiblings: true }],
      '@typescript-eslint/no-explicit-any': 'off',
      'no-restricted-properties': [
        'error',
        ...['describe', 'it', 'test'].map((object) => ({ object, property: 'only', message: 'It hides other tests.' })),
      ],
    },
  },
  boundaries,
);
