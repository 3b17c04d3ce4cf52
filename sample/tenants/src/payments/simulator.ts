import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import type { Charge } from './payment-gateway.js';
import { sign } from './signature.guard.js';

/** Stands in for a payment service, over real HTTP. It declines the card `declined`, and accepts every other. */
export async function startPaymentSimulator(
  onCharged: (charge: Charge) => unknown,
): Promise<{ url: string; close(): void }> {
  const statuses = new Map<string, number>();

  async function answer(charge: Charge): Promise<number> {
    const earlier = statuses.get(charge.key);
    if (earlier) return earlier;
    const status = charge.card === 'declined' ? 402 : 201;
    statuses.set(charge.key, status);
    if (status === 201) await onCharged(charge);
    return status;
  }

  const server = createServer(async (request, response) => {
    const status = await json(request)
      .then((body) => answer(body as Charge))
      .catch(() => 500);
    response.writeHead(status).end();
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, close: () => void server.close() };
}

/** Tells the application at `url` that a charge has succeeded, and gives the status of its reply. */
export async function deliverWebhook(url: string, secret: string, { key, tenant, invoiceId }: Charge): Promise<number> {
  const body = JSON.stringify({ id: `charged-${key}`, tenant, invoiceId });
  const headers = { 'content-type': 'application/json', 'x-signature': sign(body, secret) };
  const response = await fetch(`${url}/webhooks/payments`, { method: 'POST', headers, body });
  await response.body?.cancel();
  return response.status;
}
