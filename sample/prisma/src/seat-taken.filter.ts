import { type ArgumentsHost, Catch, ConflictException } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { Prisma } from './generated/client.js';

export function isSeatTaken(error: unknown): boolean {
  return error instanceof Prisma.PrismaClientKnownRequestError && error.code === 'P2002';
}

@Catch(Prisma.PrismaClientKnownRequestError)
export class SeatTakenFilter extends BaseExceptionFilter {
  override catch(error: unknown, host: ArgumentsHost): void {
    super.catch(isSeatTaken(error) ? new ConflictException('One of these seats is taken.') : error, host);
  }
}
