import '../typescript/register.js';

// Imported late, since parts of the benchmark are TypeScript.
await import('./command.js');
