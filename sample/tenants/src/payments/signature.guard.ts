import { createHmac, timingSafeEqual } from 'node:crypto';
import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  type RawBodyRequest,
  UnauthorizedException,
} from '@nestjs/common';
import type { TenantRequest } from '../auth/auth.guard.js';
import { Settings } from '../settings.js';

export function sign(body: string | Buffer, secret: string): string {
  return createHmac('sha256', secret).update(body).digest('hex');
}

/** Takes the tenant from a webhook's body, once the signature shows that the payment service wrote it. */
@Injectable()
export class SignatureGuard implements CanActivate {
  constructor(private readonly settings: Settings) {}

  canActivate(context: ExecutionContext): boolean {
    const request = context.switchToHttp().getRequest<RawBodyRequest<TenantRequest & { body: { tenant: string } }>>();
    const given = Buffer.from(request.headers['x-signature'] ?? '');
    const expected = request.rawBody && Buffer.from(sign(request.rawBody, this.settings.webhookSecret));
    if (given.length !== expected?.length || !timingSafeEqual(given, expected)) throw new UnauthorizedException();
    request.tenant = request.body.tenant;
    return true;
  }
}
