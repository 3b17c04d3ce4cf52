import { type CanActivate, type ExecutionContext, Injectable, UnauthorizedException } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import jwt from 'jsonwebtoken';
import { Transactions } from 'nest-execution/pg';
import { PrismaService } from '../database/prisma.service.js';
import { Settings } from '../settings.js';

export interface TenantRequest {
  headers: Record<string, string | undefined>;
  /** Only a guard sets it, once it knows who is calling. */
  tenant?: string;
}

/** Lets a route be called without a token. It then has no tenant. */
export const Public = Reflector.createDecorator<void, true>({ transform: () => true });

@Injectable()
export class AuthGuard implements CanActivate {
  constructor(
    private readonly reflector: Reflector,
    private readonly settings: Settings,
    private readonly prisma: PrismaService,
    private readonly transactions: Transactions,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    if (this.reflector.get(Public, context.getClass())) return true;
    const request = context.switchToHttp().getRequest<TenantRequest>();
    const email = this.subjectOf(request.headers.authorization);
    // The user is loaded on each request, so one who has been removed is locked out at once.
    const user = await this.transactions.withoutTenant(() => this.prisma.user.findUnique({ where: { email } }));
    if (!user) throw new UnauthorizedException();
    request.tenant = user.tenant;
    return true;
  }

  private subjectOf(authorization = ''): string {
    try {
      const token = authorization.replace(/^Bearer /i, '');
      return String(jwt.verify(token, this.settings.jwtSecret, { algorithms: ['HS256'] }).sub);
    } catch {
      throw new UnauthorizedException();
    }
  }
}
