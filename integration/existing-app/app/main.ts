import { serve } from './serve.js';

async function main(way) {
  const ours = way === 'stock' ? undefined : await import('nest-execution/typeorm');
  const options = { rehearsing: { rehearse: true }, unlisted: { handlers: [] } }[way];
  const app = await serve(ours ? [ours.TransactionalModule.forExistingApp(options)] : []);
  if (options?.rehearse) app.use('/findings', (_, response) => response.json(app.get(ours.Rehearsal).findings()));
  await app.listen(0, '127.0.0.1');
  process.send({ url: await app.getUrl() });
  process.once('disconnect', () => process.exit());
}

void main(process.argv[2]);
