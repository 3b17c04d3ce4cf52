import { BadGatewayException, Injectable } from '@nestjs/common';
import { Settings } from '../settings.js';

export interface Charge {
  /** The payment service charges once for each key. */
  key: string;
  cents: number;
  card: string;
  /** These two come back in the webhook. */
  tenant: string;
  invoiceId: string;
}

/** The client of the payment service. */
@Injectable()
export class PaymentGateway {
  constructor(private readonly settings: Settings) {}

  /** Tells whether the card was accepted. After an error, nobody knows. */
  async charge(charge: Charge): Promise<boolean> {
    const request = { method: 'POST', body: JSON.stringify(charge), signal: AbortSignal.timeout(10_000) };
    const response = await fetch(`${this.settings.paymentsUrl}/charges`, request).catch(() => undefined);
    await response?.body?.cancel();
    if (response?.ok || response?.status === 402) return response.ok;
    throw new BadGatewayException('The payment service did not answer. It is safe to try again.');
  }
}
