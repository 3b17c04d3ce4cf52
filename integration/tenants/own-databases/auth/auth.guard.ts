import type { IncomingMessage } from 'node:http';
import { type CanActivate, type ExecutionContext, Injectable, UnauthorizedException } from '@nestjs/common';
import { Sessions, type User } from './sessions.service.js';

/** Sets `request.user`, or refuses the request. */
@Injectable()
export class AuthGuard implements CanActivate {
  constructor(private readonly sessions: Sessions) {}

  canActivate(context: ExecutionContext): boolean {
    const request = context.switchToHttp().getRequest<IncomingMessage & { user?: User }>();
    const token = /^Bearer (\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
    request.user = token === undefined ? undefined : this.sessions.userOf(token);
    if (!request.user) throw new UnauthorizedException('Send "authorization: Bearer <token>" with a valid token.');
    return true;
  }
}
