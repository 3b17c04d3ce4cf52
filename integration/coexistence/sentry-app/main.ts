// Loads the modules named by its arguments, in that order, and only then the app.
async function main() {
  for (const name of process.argv.slice(2)) await import(name);
  const { serve } = await import('./serve.js');
  process.send({ url: await serve() });
  process.once('disconnect', () => process.exit());
}

void main();
